import { sql } from "kysely";
import type { Source } from "./directory-entries.js";
import type { Db } from "./schema.js";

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
