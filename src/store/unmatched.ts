import { sql } from "kysely";
import type { Db, Tables } from "./schema.js";

/** A subject who presented a good credential, and whom the directory does not list. */
export type UnmatchedRow = Tables["unmatched_subjects"];

/** How many unmatched subjects are kept for each tenant. */
export const UNMATCHED_KEPT = 100;

/**
 * Stores unmatched subjects, and keeps only the tenant's latest. They help to diagnose a sync, and
 * are not a full record.
 */
export async function recordUnmatched(db: Db, tenant: string, rows: UnmatchedRow[]): Promise<void> {
  await db
    .insertInto("unmatched_subjects")
    .values(rows.toSorted((a, b) => (a.realm + a.subject < b.realm + b.subject ? -1 : 1)))
    .onConflict((on) =>
      on.columns(["tenant", "realm", "subject"]).doUpdateSet({ seen_at: sql`excluded.seen_at` }),
    )
    .execute();
  await sql`
    delete from unmatched_subjects where tenant = ${tenant} and (realm, subject) not in (
      select realm, subject from unmatched_subjects where tenant = ${tenant}
      order by seen_at desc limit ${UNMATCHED_KEPT}
    )`.execute(db);
}

/** Reads the last week's unmatched subjects, the latest first. */
export function selectUnmatched(db: Db, tenant: string): Promise<UnmatchedRow[]> {
  const weekAgo = new Date(Date.now() - 7 * 86_400_000);
  return db
    .selectFrom("unmatched_subjects")
    .selectAll()
    .where("tenant", "=", tenant)
    .where("seen_at", ">", weekAgo)
    .orderBy("seen_at", "desc")
    .execute();
}
