import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

export function linksChangedSince(db: Db, tenant: string, revision: number) {
  return db
    .selectFrom("external_ids")
    .select(["realm", "subject", "external_id"])
    .where("tenant", "=", tenant)
    .where("revision", ">", revision)
    .execute();
}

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

/** An empty id unlinks. The row stays, which is how other replicas learn of it. */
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
