import { Directory } from "../../identity/directory.js";
import type { Entry } from "../../identity/directory-entry.js";
import {
  type EntryRow,
  entriesOfBatches,
  groupsListedSince,
} from "../../store/directory-entries.js";
import { linksChangedSince } from "../../store/external-ids.js";
import type { Changes } from "../../store/revisions.js";
import { defineCollection, type Load } from "../collection.js";

/**
 * The directory's entries, the groups that it has listed, and the links from subjects to external
 * ids. They are one collection because one look-up reads them all, and caches its answer.
 */
export const directory = defineCollection({
  kinds: ["directory"],
  needs: {},
  async load(load) {
    const fresh = new Directory();
    await stage(load, fresh);
    return fresh;
  },
  update: stage,
});

/** Stages `changes`, or everything, a page at a time. Look-ups see none of it until the commit. */
async function stage(load: Load, target: Directory, changes?: Changes): Promise<void> {
  const { db, tenant } = load;
  const draft = target.draft();
  load.onCommit(() => void draft.publish());
  load.onDiscard(() => draft.discard());
  for await (const page of entriesOfBatches(db, tenant, changes?.batches)) {
    for (const row of page) {
      draft.put(row.realm, entryOfRow(row));
    }
  }
  const since = changes?.since ?? 0;
  for (const { realm, name } of await groupsListedSince(db, tenant, since)) {
    draft.rememberGroup(realm, name);
  }
  for (const { realm, subject, external_id } of await linksChangedSince(db, tenant, since)) {
    draft.link(realm, subject, external_id);
  }
}

/** Turns a stored entry into the form that look-ups use. */
export function entryOfRow(row: EntryRow & { since: number }): Entry {
  return {
    source: row.source,
    externalId: row.external_id,
    subject: row.subject || row.external_id,
    aliases: row.aliases,
    formerSubjects: row.former_subjects,
    profile: row.profile,
    disabled: row.disabled,
    removed: row.removed,
    since: row.since,
    addedAt: row.listed_at,
    addedTime: row.listed_time || undefined,
    enabledAt: row.enabled_at || undefined,
    removedAt: row.removed ? [row.batch, row.removed_time] : undefined,
    tenures: row.tenures === "{}" ? undefined : JSON.parse(row.tenures),
  };
}
