import { sql } from "kysely";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

export type RevocationRow = Omit<Tables["revocations"], "tenant" | "revision">;

export function revocationsSince(
  db: Db,
  tenant: string,
  revision: number,
): Promise<RevocationRow[]> {
  return db
    .selectFrom("revocations")
    .select(["kind", "key", "revoked_at", "expires_at"])
    .where("tenant", "=", tenant)
    .where("revision", ">", revision)
    .execute();
}

export async function upsertRevocation(write: TenantWrite, row: RevocationRow): Promise<void> {
  const revision = write.change("revocations");
  await write.db
    .insertInto("revocations")
    .values({ ...row, tenant: write.tenant, revision })
    .onConflict((on) =>
      on.columns(["tenant", "kind", "key"]).doUpdateSet({
        revision,
        // Replicas' clocks differ, and a second revocation must not undo part of the first.
        revoked_at: sql`greatest(revocations.revoked_at, excluded.revoked_at)`,
        expires_at: sql`case when excluded.expires_at is not null and revocations.expires_at is not null
          then greatest(revocations.expires_at, excluded.expires_at) end`,
      }),
    )
    .execute();
}

export async function pruneRevocations(db: Db, now: Date): Promise<void> {
  await db.deleteFrom("revocations").where("expires_at", "<", now).execute();
}
