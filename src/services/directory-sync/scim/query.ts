import type { JsonObject } from "@bufbuild/protobuf";
import { ensure } from "../../../platform/collections.js";
import type { Db } from "../../../store/schema.js";
import * as store from "../../../store/scim.js";
import { type Projection, project, shows } from "./document.js";
import { type Filter, matches, pinned, termsAbout } from "./filter.js";
import { INDEXED, keyOf } from "./mapping.js";
import { asIds, isId, noSuch } from "./provisioner.js";
import { GROUPS, type ResourceType } from "./schema.js";

export interface Search extends Projection {
  filter: Filter | undefined;
  /** From 1. */
  startIndex: number;
  count: number;
}

/** Reads one realm's users or groups, inside one read-only transaction. `base` is the URL of the SCIM service. */
export class ScimReader {
  readonly #collection: store.Collection;
  /** The attribute that is kept apart from the documents: `members` or `groups`. */
  readonly #relation: string;

  constructor(
    private readonly db: Db,
    place: { tenant: string; realm: string },
    private readonly type: ResourceType,
    private readonly base: string,
  ) {
    this.#collection = { ...place, type: type.name };
    this.#relation = type === GROUPS ? "members" : "groups";
  }

  async get(id: string, projection: Projection): Promise<JsonObject> {
    const [resource] = await this.#present(
      await store.selectResources(this.db, this.#collection, [id].filter(isId)),
      projection,
    );
    if (!resource) {
      throw noSuch(this.type, id);
    }
    return resource;
  }

  async list(search: Search): Promise<{ total: number; resources: JsonObject[] }> {
    const { filter, startIndex, count } = search;
    const { total, rows } = filter
      ? await this.#filtered(filter, startIndex - 1, count)
      : await store.selectPage(this.db, this.#collection, startIndex - 1, count);
    return { total, resources: await this.#present(rows, search) };
  }

  async #filtered(filter: Filter, offset: number, count: number) {
    const { type } = this;
    const terms = termsAbout(filter, this.#relation, type);
    // "Is this person in that group?" need not read the group's other members.
    const members = terms.map((term) => pinned(term, "members.value", type));
    const only = members.every(Boolean) ? asIds(members.flat() as string[]) : undefined;
    const ids = await this.#candidates(filter);
    const rows: store.ResourceRow[] = [];
    let total = 0;
    for await (const page of ids
      ? [await store.selectResources(this.db, this.#collection, ids)]
      : store.scanResources(this.db, this.#collection)) {
      const resources = await this.#resources(page, terms.length > 0, only);
      page.forEach((row, i) => {
        if (
          matches(filter, resources[i] as JsonObject, type) &&
          total++ >= offset &&
          rows.length < count
        ) {
          rows.push(row);
        }
      });
    }
    return { total, rows };
  }

  /** The only resources that can match, where an index can say. */
  async #candidates(filter: Filter): Promise<string[] | undefined> {
    const ids = pinned(filter, "id", this.type);
    if (ids) {
      return ids.filter(isId);
    }
    for (const path of INDEXED[this.type.name]) {
      const values = pinned(filter, path, this.type);
      if (values) {
        return store.idsWithKeys(
          this.db,
          values.map((value) => keyOf(this.#collection, path, value)),
        );
      }
    }
    return undefined;
  }

  async #present(rows: store.ResourceRow[], projection: Projection): Promise<JsonObject[]> {
    const resources = await this.#resources(rows, shows(projection, this.type, this.#relation));
    return resources.map((resource) => project(resource, this.type, projection));
  }

  async #resources(
    rows: store.ResourceRow[],
    withRelation: boolean,
    onlyMembers?: string[],
  ): Promise<JsonObject[]> {
    const { db, type, base } = this;
    const ids = rows.map((row) => row.id);
    const related = new Map<string, JsonObject[]>();
    if (withRelation && type === GROUPS) {
      for (const { group_id, user_id } of await store.selectMembers(db, ids, onlyMembers)) {
        ensure(related, group_id, () => []).push({
          value: user_id,
          type: "User",
          $ref: `${base}/Users/${user_id}`,
        });
      }
    } else if (withRelation) {
      for (const { user_id, group_id, document } of await store.selectGroupsOf(db, ids)) {
        ensure(related, user_id, () => []).push({
          value: group_id,
          display: JSON.parse(document).displayName,
          $ref: `${base}/Groups/${group_id}`,
        });
      }
    }
    return rows.map(({ id, document, created_at, modified_at }) => {
      const stored: JsonObject = JSON.parse(document);
      return {
        schemas: [type.schema, ...Object.keys(stored).filter((key) => key.startsWith("urn:"))],
        id,
        ...stored,
        [this.#relation]: related.get(id) ?? [],
        meta: {
          resourceType: type.name,
          created: created_at.toISOString(),
          lastModified: modified_at.toISOString(),
          location: `${base}/${type.name}s/${id}`,
        },
      };
    });
  }
}
