import { sql } from "kysely";
import type { Db, Tables } from "./schema.js";

// Times are the database's, since replicas' clocks differ.
const FORGOTTEN_BEFORE = sql<Date>`now() - interval '5 minutes'`;

/** Records that a replica is alive, and which revision of each tenant it has. */
export async function upsertReplica(
  db: Db,
  row: Pick<Tables["replicas"], "id" | "host" | "revisions">,
): Promise<void> {
  const now = sql<Date>`now()`;
  await db
    .insertInto("replicas")
    .values({ ...row, started_at: now, seen_at: now })
    .onConflict((on) => on.column("id").doUpdateSet({ revisions: row.revisions, seen_at: now }))
    .execute();
}

/** Lists the replicas seen in the last five minutes, each with its revision of this tenant. */
export function selectReplicas(db: Db, tenant: string) {
  return db
    .selectFrom("replicas")
    .select(["id", "host", "started_at", "seen_at"])
    .select(sql<number>`coalesce((revisions::json ->> ${tenant}::text)::bigint, 0)`.as("revision"))
    .select(sql<number>`(extract(epoch from now() - seen_at) * 1000)::int`.as("quiet_ms"))
    .where("seen_at", ">", FORGOTTEN_BEFORE)
    .orderBy("started_at")
    .execute();
}

/** Takes a replica that is stopping off the list. */
export async function deleteReplica(db: Db, id: string): Promise<void> {
  await db.deleteFrom("replicas").where("id", "=", id).execute();
}

/** Deletes the replicas that have not been seen for five minutes. */
export async function pruneReplicas(db: Db): Promise<void> {
  await db.deleteFrom("replicas").where("seen_at", "<=", FORGOTTEN_BEFORE).execute();
}
