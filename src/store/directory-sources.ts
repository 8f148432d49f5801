import { sql } from "kysely";
import type { Source } from "./directory-entries.js";
import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

export interface EntryError {
  index: number;
  externalId: string;
  message: string;
}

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

/** The latest sync first. An empty realm or source means all of them. */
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
    select s.realm, s.source, s.last_sync_at, s.entries_processed, s.errors, s.last_attempt_at, s.failure, counts.*
    from directory_sources s, lateral (
      select count(*) filter (where not removed) as total, count(*) filter (where disabled and not removed) as disabled,
        count(*) filter (where removed) as removed
      from directory_entries e where (e.tenant, e.realm, e.source) = (s.tenant, s.realm, s.source)
    ) as counts
    where s.tenant = ${tenant} and ${realm} in ('', s.realm) and ${source} in ('', s.source)
    order by s.last_sync_at desc nulls last`.execute(db);
  return rows.map((row) => ({ ...row, errors: JSON.parse(row.errors) as EntryError[] }));
}

/** The right to pull one source, which one replica holds at a time. Times are the database's own. */
export interface Lease extends Source {
  tenant: string;
  id: string;
}

const LEASE = sql`now() + interval '60 seconds'`;

/** Says whether the source was free, and last tried at least `restSeconds` ago. */
export async function claimLease(
  db: Db,
  { tenant, realm, source, id }: Lease,
  restSeconds: number,
): Promise<boolean> {
  const { rows } = await sql`
    insert into directory_sources as s (tenant, realm, source, entries_processed, errors, last_attempt_at, lease, lease_until)
    values (${tenant}, ${realm}, ${source}, 0, '[]', now(), ${id}, ${LEASE})
    on conflict (tenant, realm, source) do update set last_attempt_at = now(), lease = excluded.lease, lease_until = excluded.lease_until
    where coalesce(s.lease_until <= now(), true)
      and (s.lease <> '' or coalesce(s.last_attempt_at <= now() - ${restSeconds} * interval '1 second', true))
    returning 1`.execute(db);
  return rows.length > 0;
}

const held = (db: Db, { tenant, realm, source, id }: Lease) =>
  db
    .updateTable("directory_sources")
    .where((where) => where.and({ tenant, realm, source, lease: id }));

/** Says whether it is still ours. */
export async function renewLease(db: Db, lease: Lease): Promise<boolean> {
  return (
    (
      await held(db, lease)
        .set({ lease_until: LEASE as never })
        .returning("lease")
        .execute()
    ).length > 0
  );
}

export async function releaseLease(db: Db, lease: Lease, failure?: string): Promise<void> {
  await held(db, lease).set({ lease: "", lease_until: null, failure }).execute();
}
