import type { DirectoryDraft } from "../../identity/directory.js";
import type { Entry } from "../../identity/directory-entry.js";
import {
  type EntryRow,
  entriesOfBatches,
  groupsListedSince,
} from "../../store/directory-entries.js";
import { linksChangedSince } from "../../store/external-ids.js";
import type { Db } from "../../store/schema.js";

/** Fills a draft with what changed after `since`, or with everything. */
export async function loadDirectory(
  db: Db,
  tenant: string,
  draft: DirectoryDraft,
  since?: { revision: number; batches: number[] },
) {
  for await (const page of entriesOfBatches(db, tenant, since?.batches)) {
    for (const row of page) {
      draft.put(row.realm, entryOfRow(row));
    }
  }
  const revision = since?.revision ?? 0;
  for (const { realm, name } of await groupsListedSince(db, tenant, revision)) {
    draft.rememberGroup(realm, name);
  }
  for (const { realm, subject, external_id } of await linksChangedSince(db, tenant, revision)) {
    draft.link(realm, subject, external_id);
  }
}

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
