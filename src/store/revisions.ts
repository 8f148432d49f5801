import { sql } from "kysely";
import type { ChangeKind, Db } from "./schema.js";

/** A point in a tenant's history: a revision, and the random stamp that was made with it. */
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

/** Lists every tenant with its latest revision. */
export function selectHeads(db: Db): Promise<(Head & { id: string })[]> {
  return db.selectFrom("tenants").select(["id", "revision", "stamp"]).execute();
}

/** Reads a tenant's latest revision, or nothing if there is no such tenant. */
export function selectHead(db: Db, tenant: string): Promise<Head | undefined> {
  return db
    .selectFrom("tenants")
    .select(["revision", "stamp"])
    .where("id", "=", tenant)
    .executeTakeFirst();
}

/**
 * Reads what changed after `known`. It returns nothing if this database's history does not pass
 * through `known`, because it was restored or those records were pruned. Then only a full reload is
 * safe.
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

/**
 * Deletes each change record whose successor is older than `cutoff`. Until then, a replica may
 * still be at its revision.
 */
export async function pruneChanges(db: Db, cutoff: Date): Promise<void> {
  await sql`
    delete from changes using (
      select tenant, max(revision) as revision from changes where time < ${cutoff} group by tenant
    ) as settled
    where changes.tenant = settled.tenant and changes.revision < settled.revision`.execute(db);
}
