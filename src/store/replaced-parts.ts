import { type SqlBool, sql } from "kysely";
import type { TenantWrite } from "./store.js";

export async function insertReplacedParts(
  { db, tenant }: TenantWrite,
  digests: string[],
): Promise<void> {
  await sql`
    insert into replaced_parts (tenant, digest) select ${tenant}, unnest(${digests}::text[])
    on conflict do nothing`.execute(db);
}

/** Those of the digests that are on record. */
export async function selectReplacedParts(
  { db, tenant }: TenantWrite,
  digests: string[],
): Promise<Set<string>> {
  const rows = await db
    .selectFrom("replaced_parts")
    .select("digest")
    .where("tenant", "=", tenant)
    .where(sql<SqlBool>`digest = any(${digests}::text[])`)
    .execute();
  return new Set(rows.map((row) => row.digest));
}
