import type { Selectable } from "kysely";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** A trust card: the public keys that a replica or an outside component signs with. */
export type CardRow = Omit<Selectable<Tables["trust_cards"]>, "tenant">;

/** Begins the id of each replica's card. No client's id can begin like this. */
export const REPLICA_PREFIX = "@replica/";

/** Reads all of a tenant's cards, including those that have lapsed. */
export function selectCards(db: Db, tenant: string): Promise<CardRow[]> {
  return db
    .selectFrom("trust_cards")
    .selectAll()
    .where("tenant", "=", tenant)
    .orderBy("component_id")
    .execute();
}

/** Publishes a card, in place of its component's earlier one. */
export async function upsertCard(
  write: TenantWrite,
  card: Omit<CardRow, "superseded">,
): Promise<void> {
  write.change("keys");
  await write.db
    .insertInto("trust_cards")
    .values({ ...card, tenant: write.tenant })
    .onConflict((on) => on.columns(["tenant", "component_id"]).doUpdateSet(card))
    .execute();
}

/** Deletes the cards of these components, which ends the tokens that their keys signed. */
export async function deleteCards(write: TenantWrite, ids: string[]): Promise<void> {
  if (ids.length === 0) {
    return;
  }
  write.change("keys");
  await write.db
    .deleteFrom("trust_cards")
    .where("tenant", "=", write.tenant)
    .where("component_id", "in", ids)
    .execute();
}

/** Tells each replica to make a new key pair. */
export async function supersedeReplicaCards(write: TenantWrite): Promise<void> {
  write.change("keys");
  await write.db
    .updateTable("trust_cards")
    .set({ superseded: true })
    .where("tenant", "=", write.tenant)
    .where("component_id", "like", `${REPLICA_PREFIX}%`)
    .execute();
}
