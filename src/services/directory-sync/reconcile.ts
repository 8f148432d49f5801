import { isDeepStrictEqual } from "node:util";
import { chunks } from "../../platform/async.js";
import {
  commitBatch,
  type EntryContent,
  markRemoved,
  putEntries,
  rememberGroups,
  type SourceWrite,
  type StoredEntry,
  selectEntries,
} from "../../store/directory-entries.js";
import type { TenantWrite } from "../../store/store.js";
import type { CleanEntry } from "./entry.js";
import { nextRow } from "./entry-history.js";

export const BATCH = 1000;
const CHANGES_KEPT = 1000;

export interface Change {
  externalId: string;
  change: "added" | "updated" | "removed";
  fields: string[];
}

/** Brings one source's stored entries into line with those that it is given. Every way into the directory ends here. */
export class Reconciler {
  readonly counts = { added: 0, updated: 0, unchanged: 0, removed: 0 };
  /** Kept only in a dry run. */
  readonly changes: Change[] = [];
  /** Groups for the directory to govern from now on. */
  readonly groups = new Set<string>();

  constructor(
    private readonly source: SourceWrite,
    private readonly options: { dryRun?: boolean; wasEmpty?: boolean } = {},
  ) {}

  async put(entries: readonly CleanEntry[]): Promise<void> {
    const { source, options, counts } = this;
    const stored = await this.#stored(entries);
    const changed: EntryContent[] = [];
    for (const entry of entries) {
      const old = stored.get(entry.externalId);
      const live = old?.removed ? undefined : old;
      if (live && isUnchanged(live, entry)) {
        counts.unchanged++;
        continue;
      }
      this.#note(entry.externalId, live ? "updated" : "added", () =>
        live ? differences(live, entry) : [],
      );
      for (const group of entry.groups) {
        this.groups.add(group);
      }
      changed.push(nextRow(entry, old, [source.batch, Date.now()], options.wasEmpty));
    }
    if (changed.length > 0 && !options.dryRun) {
      await putEntries(source, changed, stored.size === 0);
    }
  }

  /** Disables these entries and changes nothing else of them. One that is not stored yet is stored as it is given. */
  async disable(entries: readonly CleanEntry[]): Promise<void> {
    const stored = await this.#stored(entries);
    const disabled = entries.flatMap((entry) => {
      const old = stored.get(entry.externalId);
      if (!old) {
        return [entry];
      }
      return old.disabled ? [] : [{ ...entry, subject: old.subject, profile: old.profile }];
    });
    await this.put(disabled);
  }

  async remove(ids: string[]): Promise<void> {
    for (const some of chunks(ids, BATCH)) {
      for (const id of some) {
        this.#note(id, "removed", () => []);
      }
      if (!this.options.dryRun) {
        await markRemoved(this.source, some);
      }
    }
  }

  /** Under the tenant's lock: makes the changes part of its next revision. */
  async publish(write: TenantWrite): Promise<void> {
    const { added, updated, removed } = this.counts;
    if (added + updated + removed > 0) {
      await commitBatch(write, this.source.batch);
    }
    for (const names of chunks([...this.groups], BATCH)) {
      await rememberGroups(write, this.source.realm, names);
    }
  }

  async #stored(entries: readonly CleanEntry[]): Promise<Map<string, StoredEntry>> {
    const ids = entries.map((entry) => entry.externalId);
    const rows = this.options.wasEmpty ? [] : await selectEntries(this.source, ids);
    return new Map(rows.map((row) => [row.external_id, row]));
  }

  #note(externalId: string, change: Change["change"], fields: () => string[]): void {
    this.counts[change]++;
    // Removals have room of their own: they are what a dry run is mostly for.
    const shown =
      change === "removed" ? this.counts.removed : this.counts.added + this.counts.updated;
    if (this.options.dryRun && shown <= CHANGES_KEPT) {
      this.changes.push({ externalId, change, fields: fields() });
    }
  }
}

function isUnchanged(
  old: StoredEntry,
  { subject, aliases = [], profile, disabled }: CleanEntry,
): boolean {
  return (
    old.subject === subject &&
    old.profile === profile &&
    old.disabled === disabled &&
    isDeepStrictEqual(old.aliases, aliases)
  );
}

function differences(old: StoredEntry, entry: CleanEntry): string[] {
  const [before, after] = [old, entry].map(({ profile, subject, disabled }) => ({
    ...JSON.parse(profile),
    subject,
    disabled,
  }));
  const names = Object.keys({ ...before, ...after }).filter(
    (name) => !isDeepStrictEqual(before[name], after[name]),
  );
  return names.map((name) =>
    name === "displayName" ? "display_name" : name === "service" ? "kind" : name,
  );
}
