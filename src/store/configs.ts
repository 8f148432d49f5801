import { type SqlBool, sql } from "kysely";
import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

export async function selectConfig(db: Db, tenant: string) {
  const row = await db
    .selectFrom("tenants")
    .select(["config", "config_revision", "api_edits"])
    .where("id", "=", tenant)
    .executeTakeFirstOrThrow();
  return { ...row, api_edits: row.api_edits.map((part): string => JSON.parse(`"${part}"`)) };
}

export async function updateConfig(write: TenantWrite, config: string): Promise<void> {
  await write.db
    .updateTable("tenants")
    .set({ config, config_revision: write.change("config") })
    .where("id", "=", write.tenant)
    .execute();
}

/** The names are escaped as in JSON: a role's or a sub-tenant's can hold what PostgreSQL's text cannot. */
export async function updateApiEdits({ db, tenant }: TenantWrite, parts: string[]): Promise<void> {
  const escaped = parts.map((part) => JSON.stringify(part).slice(1, -1));
  await db.updateTable("tenants").set({ api_edits: escaped }).where("id", "=", tenant).execute();
}

/** The configuration is the same, so no revision is raised. */
export async function updateSealedConfig(
  { db, tenant }: TenantWrite,
  config: string,
): Promise<void> {
  await db.updateTable("tenants").set({ config }).where("id", "=", tenant).execute();
}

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
