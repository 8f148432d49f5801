import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** Reads the links that were set or cleared after this revision. A cleared one has an empty id. */
export function linksChangedSince(db: Db, tenant: string, revision: number) {
  return db
    .selectFrom("external_ids")
    .select(["realm", "subject", "external_id"])
    .where("tenant", "=", tenant)
    .where("revision", ">", revision)
    .execute();
}

/** Reads the external id that a subject is linked to, which is empty if there is none. */
export async function selectLink(
  db: Db,
  tenant: string,
  realm: string,
  subject: string,
): Promise<string> {
  const row = await db
    .selectFrom("external_ids")
    .select("external_id")
    .where("tenant", "=", tenant)
    .where("realm", "=", realm)
    .where("subject", "=", subject)
    .executeTakeFirst();
  return row?.external_id ?? "";
}

/**
 * Links a subject to an external id. An empty id unlinks it, and the row stays so that other
 * replicas learn of that.
 */
export async function upsertLink(
  write: TenantWrite,
  realm: string,
  subject: string,
  externalId: string,
) {
  const link = { external_id: externalId, revision: write.change("directory") };
  await write.db
    .insertInto("external_ids")
    .values({ tenant: write.tenant, realm, subject, ...link })
    .onConflict((on) => on.columns(["tenant", "realm", "subject"]).doUpdateSet(link))
    .execute();
}
