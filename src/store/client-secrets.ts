import { type Selectable, type SqlBool, sql } from "kysely";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

export type SecretRow = Selectable<Tables["client_secrets"]>;

export function selectSecrets(db: Db, tenant: string): Promise<SecretRow[]> {
  return db.selectFrom("client_secrets").selectAll().where("tenant", "=", tenant).execute();
}

const secretsOf = ({ db, tenant }: TenantWrite) =>
  db.updateTable("client_secrets").where("tenant", "=", tenant).where("revoked_at", "is", null);

/**
 * Ends the secrets that a configuration no longer has, and those of clients that are gone, which a later client of the
 * same name must not inherit. One that was revoked or rotated out stays on record, so declaring it again does not bring it back.
 */
export async function dropSecretsExcept(
  write: TenantWrite,
  digests: string[],
  clientIds: string[],
): Promise<void> {
  const undeclared = sql<SqlBool>`(declared and digest <> all(${digests}::text[]))`;
  await write.db
    .deleteFrom("client_secrets")
    .where("tenant", "=", write.tenant)
    .where("revoked_at", "is", null)
    .where("expires_at", "is", null)
    .where(undeclared)
    .execute();
  await secretsOf(write)
    .set({ revoked_at: new Date() })
    .where(
      sql<SqlBool>`(${undeclared} or (not declared and client_id <> all(${clientIds}::text[])))`,
    )
    .execute();
}

export async function insertSecret(
  write: TenantWrite,
  clientId: string,
  digest: string,
): Promise<void> {
  write.change("clients");
  await write.db
    .insertInto("client_secrets")
    .values({ digest, tenant: write.tenant, client_id: clientId, declared: false })
    .execute();
}

export async function expireSecrets(write: TenantWrite, clientId: string, at: Date): Promise<void> {
  write.change("clients");
  await secretsOf(write)
    .set({ expires_at: sql`least(expires_at, ${at})` })
    .where("client_id", "=", clientId)
    .execute();
}

export async function revokeSecrets(write: TenantWrite, clientId: string): Promise<void> {
  write.change("clients");
  await secretsOf(write)
    .set({ revoked_at: new Date() })
    .where("client_id", "=", clientId)
    .execute();
}

export async function updateLastUse(db: Db, uses: { digest: string; at: Date }[]): Promise<void> {
  if (uses.length === 0) {
    return;
  }
  // Rows that a write holds are skipped: a time of last use is not worth a wait, or a deadlock.
  await sql`
    update client_secrets set last_used_at = greatest(last_used_at, used.at) from (
      select digest, at from json_to_recordset(${JSON.stringify(uses)}::text::json) as use (digest text, at timestamptz)
      join client_secrets using (digest) for update of client_secrets skip locked
    ) as used where client_secrets.digest = used.digest`.execute(db);
}

/** Says whether the secret was free to declare: not another tenant's, and not one that Verdict generated. */
export async function declareSecret(
  { db, tenant }: TenantWrite,
  clientId: string,
  digest: string,
): Promise<boolean> {
  const row = await db
    .insertInto("client_secrets")
    .values({ digest, tenant, client_id: clientId, declared: true })
    .onConflict((on) =>
      on
        .column("digest")
        .doUpdateSet({ client_id: clientId })
        .where("client_secrets.tenant", "=", tenant)
        .where("client_secrets.declared", "=", true),
    )
    .returning("digest")
    .executeTakeFirst();
  return row !== undefined;
}
