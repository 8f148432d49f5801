import type { Insertable, Selectable } from "kysely";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

export type SigningKeyRow = Selectable<Tables["signing_keys"]>;
export type NewSigningKey = Omit<Insertable<Tables["signing_keys"]>, "tenant">;

/** In the order in which they sign. */
export function selectSigningKeys(db: Db, tenant: string): Promise<SigningKeyRow[]> {
  return db
    .selectFrom("signing_keys")
    .selectAll()
    .where("tenant", "=", tenant)
    .orderBy("signs_from")
    .orderBy("kid")
    .execute();
}

export async function insertSigningKey(write: TenantWrite, key: NewSigningKey): Promise<void> {
  write.change("keys");
  await write.db
    .insertInto("signing_keys")
    .values({ ...key, tenant: write.tenant })
    .execute();
}

export async function deleteSigningKeys(write: TenantWrite, kids: string[]): Promise<void> {
  if (kids.length === 0) {
    return;
  }
  write.change("keys");
  await write.db
    .deleteFrom("signing_keys")
    .where("tenant", "=", write.tenant)
    .where("kid", "in", kids)
    .execute();
}

/** Records that the keys may now sign tokens of this many seconds, which is how long each must outlive its turn. */
export async function lengthenKeyLife(write: TenantWrite, seconds: number): Promise<void> {
  const raised = await write.db
    .updateTable("signing_keys")
    .set({ longest_life: seconds })
    .where("tenant", "=", write.tenant)
    .where("longest_life", "<", seconds)
    .returning("kid")
    .execute();
  if (raised.length > 0) {
    write.change("keys");
  }
}

/** The key is the same, so no revision is raised. */
export async function updateSealedKey(
  { db, tenant }: TenantWrite,
  kid: string,
  sealed: string,
): Promise<void> {
  await db
    .updateTable("signing_keys")
    .set({ sealed_private_key: sealed })
    .where("tenant", "=", tenant)
    .where("kid", "=", kid)
    .execute();
}
