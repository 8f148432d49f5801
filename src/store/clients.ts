import { type Selectable, type SqlBool, sql } from "kysely";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** Reads the clients that were made through the API. Each record is a `Client` in JSON. */
export function selectGeneratedClients(
  db: Db,
  tenant: string,
): Promise<{ id: string; record: string }[]> {
  return db.selectFrom("clients").select(["id", "record"]).where("tenant", "=", tenant).execute();
}

/** Stores a client that is made through the API. */
export async function insertClient(write: TenantWrite, id: string, record: string): Promise<void> {
  write.change("clients");
  await write.db.insertInto("clients").values({ tenant: write.tenant, id, record }).execute();
}

/** Deletes a client that was made through the API. Its secrets stay on record. */
export async function deleteClient(write: TenantWrite, id: string): Promise<void> {
  write.change("clients");
  await write.db
    .deleteFrom("clients")
    .where("tenant", "=", write.tenant)
    .where("id", "=", id)
    .execute();
}

/** The record of one client secret. Only its digest is stored. */
export type SecretRow = Selectable<Tables["client_secrets"]>;

/** Reads all of a tenant's secrets, including those that are revoked or expired. */
export function selectSecrets(db: Db, tenant: string): Promise<SecretRow[]> {
  return db.selectFrom("client_secrets").selectAll().where("tenant", "=", tenant).execute();
}

const updateLiveSecrets = ({ db, tenant }: TenantWrite) =>
  db.updateTable("client_secrets").where("tenant", "=", tenant).where("revoked_at", "is", null);

/**
 * Ends the secrets that a configuration no longer has, and those of clients that are gone, which a
 * later client of the same name must not inherit. One that was revoked or rotated out stays on
 * record, so declaring it again does not bring it back.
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
  await updateLiveSecrets(write)
    .set({ revoked_at: new Date() })
    .where(
      sql<SqlBool>`(${undeclared} or (not declared and client_id <> all(${clientIds}::text[])))`,
    )
    .execute();
}

/** Stores the digest of a secret that Verdict generated. */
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

/** Makes a client's secrets expire at `at`, unless they expire sooner already. */
export async function expireSecrets(write: TenantWrite, clientId: string, at: Date): Promise<void> {
  write.change("clients");
  await updateLiveSecrets(write)
    .set({ expires_at: sql`least(expires_at, ${at})` })
    .where("client_id", "=", clientId)
    .execute();
}

/** Ends all of a client's secrets at once. */
export async function revokeSecrets(write: TenantWrite, clientId: string): Promise<void> {
  write.change("clients");
  await updateLiveSecrets(write)
    .set({ revoked_at: new Date() })
    .where("client_id", "=", clientId)
    .execute();
}

/** Records when secrets were last used. It raises no revision. */
export async function updateLastUse(db: Db, uses: { digest: string; at: Date }[]): Promise<void> {
  if (uses.length === 0) {
    return;
  }
  // Rows that a write holds are skipped: a time of last use is not worth a wait, or a deadlock.
  await sql`
    update client_secrets set last_used_at = greatest(last_used_at, used.at) from (
      select digest, at
      from json_to_recordset(${JSON.stringify(uses)}::text::json)
        as use (digest text, at timestamptz)
      join client_secrets using (digest) for update of client_secrets skip locked
    ) as used where client_secrets.digest = used.digest`.execute(db);
}

/**
 * Stores a secret from the configuration. It returns false, and stores nothing, if the secret is
 * another tenant's or one that Verdict generated.
 */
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

// Every secret that a configuration has given a client stays on record, so that an older file
// cannot bring one back after the client was revoked or its secret rotated.

/** Records the declared secrets. Call it before a new configuration's secrets replace them. */
export async function rememberDeclaredSecrets({ db, tenant }: TenantWrite): Promise<void> {
  await sql`
    insert into declared_secrets (tenant, client_id, digest)
    select tenant, client_id, digest from client_secrets where tenant = ${tenant} and declared
    on conflict do nothing`.execute(db);
}

/** Whether an earlier configuration gave this client a secret. */
export async function wasDeclared({ db, tenant }: TenantWrite, clientId: string): Promise<boolean> {
  const row = await db
    .selectFrom("declared_secrets")
    .select("digest")
    .where("tenant", "=", tenant)
    .where("client_id", "=", clientId)
    .executeTakeFirst();
  return row !== undefined;
}

/**
 * Revokes the secrets that earlier configurations gave the client. One that has passed to another
 * client stays good for that client alone.
 */
export async function revokeEarlierSecrets(
  { db, tenant }: TenantWrite,
  clientId: string,
): Promise<void> {
  await sql`
    with ended as (
      update declared_secrets as earlier set revoked = true
      where tenant = ${tenant} and client_id = ${clientId} and not exists (
        select from client_secrets as present
        where (present.digest, present.tenant, present.client_id)
          = (earlier.digest, earlier.tenant, earlier.client_id)
      )
      returning digest
    )
    insert into client_secrets (digest, tenant, client_id, declared, revoked_at)
    select digest, ${tenant}, ${clientId}, true, ${new Date()} from ended
    on conflict do nothing`.execute(db);
}

/**
 * Ends each revoked secret that a configuration has given back to its client. Call it after the
 * configuration's secrets are stored.
 */
export async function endRevokedSecrets({ db, tenant }: TenantWrite): Promise<void> {
  await sql`
    update client_secrets as present set revoked_at = ${new Date()}
    from declared_secrets as earlier
    where present.tenant = ${tenant} and present.revoked_at is null and earlier.revoked
      and (present.digest, present.tenant, present.client_id)
        = (earlier.digest, earlier.tenant, earlier.client_id)
  `.execute(db);
}
