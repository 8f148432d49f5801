// Every secret that a configuration has given a client stays on record, so that an older file cannot bring one back after
// the client was revoked or its secret rotated.

import { sql } from "kysely";
import type { TenantWrite } from "./store.js";

/** Call it before a configuration's secrets replace the stored ones. */
export async function rememberDeclaredSecrets({ db, tenant }: TenantWrite): Promise<void> {
  await sql`
    insert into declared_secrets (tenant, client_id, digest)
    select tenant, client_id, digest from client_secrets where tenant = ${tenant} and declared
    on conflict do nothing`.execute(db);
}

export async function wasDeclared({ db, tenant }: TenantWrite, clientId: string): Promise<boolean> {
  const row = await db
    .selectFrom("declared_secrets")
    .select("digest")
    .where("tenant", "=", tenant)
    .where("client_id", "=", clientId)
    .executeTakeFirst();
  return row !== undefined;
}

/** Ends the secrets that the client had before. One that is now another client's stays good for that client alone. */
export async function revokeEarlierSecrets(
  { db, tenant }: TenantWrite,
  clientId: string,
): Promise<void> {
  await sql`
    with ended as (
      update declared_secrets as earlier set revoked = true
      where tenant = ${tenant} and client_id = ${clientId} and not exists (
        select from client_secrets as present
        where (present.digest, present.tenant, present.client_id) = (earlier.digest, earlier.tenant, earlier.client_id)
      )
      returning digest
    )
    insert into client_secrets (digest, tenant, client_id, declared, revoked_at)
    select digest, ${tenant}, ${clientId}, true, ${new Date()} from ended
    on conflict do nothing`.execute(db);
}

/** Call it after a configuration's secrets are stored. It ends those that have come back to a client that lost them. */
export async function endRevokedSecrets({ db, tenant }: TenantWrite): Promise<void> {
  await sql`
    update client_secrets as present set revoked_at = ${new Date()} from declared_secrets as earlier
    where present.tenant = ${tenant} and present.revoked_at is null and earlier.revoked
      and (present.digest, present.tenant, present.client_id) = (earlier.digest, earlier.tenant, earlier.client_id)
  `.execute(db);
}
