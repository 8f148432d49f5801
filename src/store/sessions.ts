import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

export type SessionRow = Tables["sessions"];
export type SessionMatch = Partial<
  Pick<SessionRow, "id" | "provider" | "idp_subject" | "idp_session">
>;

export async function insertSession(db: Db, row: SessionRow): Promise<void> {
  await db.insertInto("sessions").values(row).execute();
}

export function selectSession(db: Db, tenant: string, id: string): Promise<SessionRow | undefined> {
  return db
    .selectFrom("sessions")
    .selectAll()
    .where("tenant", "=", tenant)
    .where("id", "=", id)
    .executeTakeFirst();
}

export function deleteSessions({ db, tenant }: TenantWrite, match: SessionMatch) {
  return db
    .deleteFrom("sessions")
    .where((where) => where.and({ ...match, tenant }))
    .returning(["id", "expires_at"])
    .execute();
}

/** Says whether this is the id's first use, on any replica. */
export async function useOnce(db: Db, tenant: string, id: string, until: Date): Promise<boolean> {
  const row = await db
    .insertInto("used_once")
    .values({ tenant, id, expires_at: until })
    .onConflict((on) => on.doNothing())
    .returning("id")
    .executeTakeFirst();
  return row !== undefined;
}

export async function pruneSessions(db: Db, cutoff: Date): Promise<void> {
  await db.deleteFrom("sessions").where("expires_at", "<", cutoff).execute();
  await db.deleteFrom("used_once").where("expires_at", "<", cutoff).execute();
}
