import { sql } from "kysely";
import type { ChangeKind, Db } from "./schema.js";

export interface Head {
  revision: number;
  stamp: string;
}

/** What the revisions after one have changed. */
export interface Changes {
  /** The revision that they follow. */
  since: number;
  kinds: ReadonlySet<ChangeKind>;
  /** The batches of directory entries that they committed. */
  batches: number[];
}

export function selectHeads(db: Db): Promise<(Head & { id: string })[]> {
  return db.selectFrom("tenants").select(["id", "revision", "stamp"]).execute();
}

export function selectHead(db: Db, tenant: string): Promise<Head | undefined> {
  return db
    .selectFrom("tenants")
    .select(["revision", "stamp"])
    .where("id", "=", tenant)
    .executeTakeFirst();
}

/**
 * The parts that changed after `known`. Nothing when this database's history does not pass through `known`, because it
 * was restored or those records were pruned: then only a full reload is safe.
 */
export async function selectChangesSince(
  db: Db,
  tenant: string,
  known: Head,
): Promise<Changes | undefined> {
  const [first, ...later] = await db
    .selectFrom("changes")
    .select(["stamp", "kinds", "batch"])
    .where("tenant", "=", tenant)
    .where("revision", ">=", known.revision)
    .orderBy("revision")
    .execute();
  if (first?.stamp !== known.stamp) {
    return undefined;
  }
  return {
    since: known.revision,
    kinds: new Set(later.flatMap(({ kinds }) => kinds)),
    batches: later.flatMap(({ batch }) => batch ?? []),
  };
}

/** A record goes once its successor is older than `cutoff`: until then, a replica may still be at it. */
export async function pruneChanges(db: Db, cutoff: Date): Promise<void> {
  await sql`
    delete from changes using (
      select tenant, max(revision) as revision from changes where time < ${cutoff} group by tenant
    ) as settled
    where changes.tenant = settled.tenant and changes.revision < settled.revision`.execute(db);
}
