import type { Insertable, Selectable } from "kysely";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** A stored signing key, with its private half encrypted. */
export type SigningKeyRow = Selectable<Tables["signing_keys"]>;

/** Reads a tenant's signing keys, in the order in which they sign. */
export function selectSigningKeys(db: Db, tenant: string): Promise<SigningKeyRow[]> {
  return db
    .selectFrom("signing_keys")
    .selectAll()
    .where("tenant", "=", tenant)
    .orderBy("signs_from")
    .orderBy("kid")
    .execute();
}

/** Stores a key. It is published at once, and signs from `signs_from`. */
export async function insertSigningKey(
  write: TenantWrite,
  key: Omit<Insertable<Tables["signing_keys"]>, "tenant">,
): Promise<void> {
  write.change("keys");
  await write.db
    .insertInto("signing_keys")
    .values({ ...key, tenant: write.tenant })
    .execute();
}

/** Deletes keys, which ends every token that they signed. */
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

/**
 * Records that the keys may sign tokens that live this many seconds. A key stays published for that
 * long after it stops signing.
 */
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

/** Stores the same signing key under a new encryption key, so it raises no revision. */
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
