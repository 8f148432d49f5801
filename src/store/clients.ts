import type { Db } from "./schema.js";
import type { TenantWrite } from "./store.js";

export function selectGeneratedClients(
  db: Db,
  tenant: string,
): Promise<{ id: string; record: string }[]> {
  return db.selectFrom("clients").select(["id", "record"]).where("tenant", "=", tenant).execute();
}

export async function insertClient(write: TenantWrite, id: string, record: string): Promise<void> {
  write.change("clients");
  await write.db.insertInto("clients").values({ tenant: write.tenant, id, record }).execute();
}

export async function deleteClient(write: TenantWrite, id: string): Promise<void> {
  write.change("clients");
  await write.db
    .deleteFrom("clients")
    .where("tenant", "=", write.tenant)
    .where("id", "=", id)
    .execute();
}
