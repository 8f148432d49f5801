import { type SqlBool, sql } from "kysely";
import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** Reads a tenant's configuration, with its secrets still encrypted, and its record of edits. */
export async function selectConfig(db: Db, tenant: string) {
  const row = await db
    .selectFrom("tenants")
    .select(["config", "config_revision", "api_edits"])
    .where("id", "=", tenant)
    .executeTakeFirstOrThrow();
  return { ...row, api_edits: row.api_edits.map((part): string => JSON.parse(`"${part}"`)) };
}

/** Stores a changed configuration, whose secrets must be encrypted already. */
export async function updateConfig(write: TenantWrite, config: string): Promise<void> {
  await write.db
    .updateTable("tenants")
    .set({ config, config_revision: write.change("config") })
    .where("id", "=", write.tenant)
    .execute();
}

/**
 * Records which parts were edited through the API. Their names are escaped as in JSON, since a
 * role's or a sub-tenant's name can hold characters that PostgreSQL's text cannot.
 */
export async function updateApiEdits({ db, tenant }: TenantWrite, parts: string[]): Promise<void> {
  const escaped = parts.map((part) => JSON.stringify(part).slice(1, -1));
  await db.updateTable("tenants").set({ api_edits: escaped }).where("id", "=", tenant).execute();
}

/** Stores the same configuration under a new encryption key, so it raises no revision. */
export async function updateSealedConfig(
  { db, tenant }: TenantWrite,
  config: string,
): Promise<void> {
  await db.updateTable("tenants").set({ config }).where("id", "=", tenant).execute();
}

/** Records the digests of values that a write has replaced in the configuration. */
export async function insertReplacedParts(
  { db, tenant }: TenantWrite,
  digests: string[],
): Promise<void> {
  await sql`
    insert into replaced_parts (tenant, digest) select ${tenant}, unnest(${digests}::text[])
    on conflict do nothing`.execute(db);
}

/** Returns those of the digests that are on record as replaced. */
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
