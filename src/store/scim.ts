import { type Selectable, type SqlBool, sql } from "kysely";
import { pages } from "./cursor.js";
import type { Db, Tables } from "./schema.js";

/** A SCIM user or group as it is stored. */
export type ResourceRow = Selectable<Tables["scim_resources"]>;

/** One realm's users, or its groups. */
export type Collection = Pick<ResourceRow, "tenant" | "realm" | "type">;

const inCollection = (db: Db, { tenant, realm, type }: Collection) =>
  db.selectFrom("scim_resources").where((where) => where.and({ tenant, realm, type }));

const among = (column: string, values: readonly string[]) =>
  sql<SqlBool>`${sql.ref(column)} = any(${values}::text[])`;

/**
 * Reads the collection's resources that have these ids, the oldest first. It queries by the ids
 * alone and then drops other collections' rows, so that it never scans a collection.
 */
export async function selectResources(
  db: Db,
  { tenant, realm, type }: Collection,
  ids: readonly string[],
): Promise<ResourceRow[]> {
  const rows = await db.selectFrom("scim_resources").selectAll().where(among("id", ids)).execute();
  return rows
    .filter((row) => row.tenant === tenant && row.realm === realm && row.type === type)
    .sort((a, b) => a.position - b.position);
}

/** Reads one page of a collection, the oldest first, and counts the whole collection. */
export async function selectPage(db: Db, collection: Collection, offset: number, limit: number) {
  const all = inCollection(db, collection);
  const { total } = await all
    .select((select) => select.fn.countAll<number>().as("total"))
    .executeTakeFirstOrThrow();
  return {
    total,
    rows: await all.selectAll().orderBy("position").offset(offset).limit(limit).execute(),
  };
}

/** Reads a whole collection in pages, the oldest first. It needs a transaction. */
export const scanResources = (tx: Db, collection: Collection) =>
  pages(tx, inCollection(tx, collection).selectAll().orderBy("position"));

/** Finds the ids of the resources that have any of these look-up keys. */
export async function idsWithKeys(db: Db, keys: readonly string[]): Promise<string[]> {
  return (
    await db.selectFrom("scim_keys").select("id").distinct().where(among("key", keys)).execute()
  ).map(({ id }) => id);
}

/** Adds or replaces a resource, along with the keys that it is looked up by. */
export async function putResource(
  db: Db,
  row: Omit<ResourceRow, "position">,
  keys: readonly string[],
): Promise<void> {
  const { id, document, modified_at } = row;
  await db
    .insertInto("scim_resources")
    .values(row)
    .onConflict((on) => on.column("id").doUpdateSet({ document, modified_at }))
    .execute();
  await db.deleteFrom("scim_keys").where("id", "=", id).execute();
  await sql`
    insert into scim_keys (key, id)
    select distinct unnest(${keys}::text[]), ${id}::text`.execute(db);
}

/** Deletes a resource, along with its keys and its memberships. */
export async function deleteResource(db: Db, id: string): Promise<void> {
  await db.deleteFrom("scim_resources").where("id", "=", id).execute();
}

/** Reads the groups' members, or only those who are among `only`. */
export function selectMembers(db: Db, groupIds: readonly string[], only?: readonly string[]) {
  const query = db.selectFrom("scim_members").selectAll().where(among("group_id", groupIds));
  return (only ? query.where(among("user_id", only)) : query).orderBy("user_id").execute();
}

/** Reads the users' memberships, each with its group's document. */
export function selectGroupsOf(db: Db, userIds: readonly string[]) {
  return db
    .selectFrom("scim_members")
    .select([
      "user_id",
      "group_id",
      (outer) =>
        outer
          .selectFrom("scim_resources")
          .select("document")
          .whereRef("id", "=", "group_id")
          .as("document"),
    ])
    .where(among("user_id", userIds))
    .orderBy("group_id")
    .execute() as Promise<{ user_id: string; group_id: string; document: string }[]>;
}

/** Adds users to a group, and returns those who were not members before. */
export async function insertMembers(
  db: Db,
  groupId: string,
  userIds: readonly string[],
): Promise<string[]> {
  const { rows } = await sql<{ user_id: string }>`
    insert into scim_members (group_id, user_id)
    select ${groupId}::text, unnest(${userIds}::text[])
    on conflict do nothing returning user_id`.execute(db);
  return rows.map((row) => row.user_id);
}

/** Takes users out of a group, and returns those who were members. */
export async function deleteMembers(
  db: Db,
  groupId: string,
  userIds: readonly string[],
): Promise<string[]> {
  const rows = await db
    .deleteFrom("scim_members")
    .where("group_id", "=", groupId)
    .where(among("user_id", userIds))
    .returning("user_id")
    .execute();
  return rows.map((row) => row.user_id);
}
