import { sql } from "kysely";
import type { Source } from "./directory-entries.js";
import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** Why a sync skipped one entry. `index` is its place in the list that was sent. */
export interface EntryError {
  index: number;
  externalId: string;
  message: string;
}

/** Records a sync that succeeded as the source's latest, and clears its last failure. */
export async function recordSync(
  write: TenantWrite,
  source: Source,
  processed: number,
  errors: EntryError[],
) {
  const run = {
    last_sync_at: new Date(),
    entries_processed: processed,
    errors: JSON.stringify(errors),
    failure: "",
  };
  await write.db
    .insertInto("directory_sources")
    .values({ tenant: write.tenant, realm: source.realm, source: source.source, ...run })
    .onConflict((on) => on.columns(["tenant", "realm", "source"]).doUpdateSet(run))
    .execute();
}

/**
 * Reads each source's last sync and its counts of entries, the latest sync first. An empty realm or
 * source means all of them.
 */
export async function selectSourceStatus(db: Db, tenant: string, { realm, source }: Source) {
  const { rows } = await sql<
    Source & {
      last_sync_at: Date | null;
      last_attempt_at: Date | null;
      failure: string;
      entries_processed: number;
      errors: string;
      total: number;
      disabled: number;
      removed: number;
    }
  >`
    select s.realm, s.source, s.last_sync_at, s.entries_processed, s.errors,
      s.last_attempt_at, s.failure, counts.*
    from directory_sources s, lateral (
      select count(*) filter (where not removed) as total,
        count(*) filter (where disabled and not removed) as disabled,
        count(*) filter (where removed) as removed
      from directory_entries e
      where (e.tenant, e.realm, e.source) = (s.tenant, s.realm, s.source)
    ) as counts
    where s.tenant = ${tenant} and ${realm} in ('', s.realm) and ${source} in ('', s.source)
    order by s.last_sync_at desc nulls last`.execute(db);
  return rows.map((row) => ({ ...row, errors: JSON.parse(row.errors) as EntryError[] }));
}

/**
 * The right to pull one source, which one replica holds at a time. Times are the database's own.
 */
export interface Lease extends Source {
  tenant: string;
  id: string;
}

const LEASE_END = sql<Date>`now() + interval '60 seconds'`;

/**
 * Takes the lease, and says whether it could. The source must be free, and its last attempt at
 * least `restSeconds` ago, unless that attempt let its lease run out.
 */
export async function claimLease(
  db: Db,
  { tenant, realm, source, id }: Lease,
  restSeconds: number,
): Promise<boolean> {
  const { rows } = await sql`
    insert into directory_sources as s
      (tenant, realm, source, entries_processed, errors, last_attempt_at, lease, lease_until)
    values (${tenant}, ${realm}, ${source}, 0, '[]', now(), ${id}, ${LEASE_END})
    on conflict (tenant, realm, source) do update
    set last_attempt_at = now(), lease = excluded.lease, lease_until = excluded.lease_until
    where coalesce(s.lease_until <= now(), true)
      and (s.lease <> ''
        or coalesce(s.last_attempt_at <= now() - ${restSeconds} * interval '1 second', true))
    returning 1`.execute(db);
  return rows.length > 0;
}

const updateIfHeld = (db: Db, { tenant, realm, source, id }: Lease) =>
  db
    .updateTable("directory_sources")
    .where((where) => where.and({ tenant, realm, source, lease: id }));

/** Extends the lease, and says whether this replica still holds it. */
export async function renewLease(db: Db, lease: Lease): Promise<boolean> {
  return (
    (await updateIfHeld(db, lease).set({ lease_until: LEASE_END }).returning("lease").execute())
      .length > 0
  );
}

/** Gives the lease up, and records why the pull failed, if it did. */
export async function releaseLease(db: Db, lease: Lease, failure?: string): Promise<void> {
  await updateIfHeld(db, lease).set({ lease: "", lease_until: null, failure }).execute();
}
