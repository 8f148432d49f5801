import { type SqlBool, sql } from "kysely";
import { pages } from "./cursor.js";
import type { Db, Tables } from "./schema.js";
import type { TenantWrite } from "./store.js";

/** A directory entry as it is stored. */
export type EntryRow = Omit<Tables["directory_entries"], "tenant">;
/** A stored entry of a source that the caller knows already. */
export type StoredEntry = Omit<EntryRow, "realm" | "source">;
/**
 * The columns that a write may leave out. Few entries have them, and a large sync is quicker
 * without them.
 */
type History = "tenures" | "listed_time" | "enabled_at";
/** What a sync writes for an entry that its source lists. */
export type EntryContent = Omit<
  EntryRow,
  "realm" | "source" | "batch" | "removed" | "removed_time" | History
> &
  Partial<Pick<EntryRow, History>>;

/** One system that feeds a realm of the directory, such as an HR system or LDAP. */
export interface Source {
  realm: string;
  source: string;
}

/** One source's entries, in a transaction that has the source to itself. */
export interface SourceWrite extends Source {
  db: Db;
  tenant: string;
  /** Stamped on each entry that it changes. The tenant's change record then names it. */
  batch: number;
}

const COLUMNS = [
  "external_id",
  "subject",
  "aliases",
  "former_subjects",
  "tenures",
  "profile",
  "disabled",
  "removed",
  "listed_at",
  "listed_time",
  "enabled_at",
  "removed_time",
] as const;

/** Waits until this transaction has the source to itself, and takes the next batch number. */
export async function lockSource(
  db: Db,
  tenant: string,
  { realm, source }: Source,
): Promise<SourceWrite> {
  const { rows } = await sql<{ batch: number }>`
    select nextval('directory_batches') as batch
    from (
      select pg_advisory_xact_lock(hashtextextended(${`${tenant}/${realm}/${source}`}, 0))
    ) as locked`.execute(db);
  return { db, tenant, realm, source, batch: (rows[0] as { batch: number }).batch };
}

const entriesOf = ({ db, tenant, realm, source }: SourceWrite) =>
  db
    .selectFrom("directory_entries")
    .where("tenant", "=", tenant)
    .where("realm", "=", realm)
    .where("source", "=", source);

/**
 * Makes a batch part of the tenant's next revision. Batches are numbered as they begin, so one that
 * commits after a higher number is given a new rank. Ranks are thus in the order of revisions.
 */
export async function commitBatch(write: TenantWrite, batch: number): Promise<void> {
  write.changeDirectory(batch);
  await sql`
    with ranked as (
      update tenants
      set last_batch =
        case when last_batch > ${batch} then nextval('directory_batches') else ${batch} end
      where id = ${write.tenant} returning last_batch as rank
    )
    insert into late_batches (batch, rank)
    select ${batch}, rank from ranked where rank <> ${batch}`.execute(write.db);
}

/**
 * Reads, in pages, the entries that these batches wrote last, or else all of the tenant's. `since`
 * is the rank of the batch that added or removed the entry.
 */
export function entriesOfBatches(
  tx: Db,
  tenant: string,
  batches: number[] | undefined,
): AsyncGenerator<(EntryRow & { since: number })[]> {
  const deciding = sql`case when removed then entry.batch else listed_at end`;
  const query = tx
    .selectFrom("directory_entries as entry")
    .leftJoin("late_batches as late", (join) => join.on(sql<SqlBool>`late.batch = ${deciding}`))
    .select([...COLUMNS, "realm", "source", "entry.batch"])
    .select(sql<number>`coalesce(late.rank, ${deciding})`.as("since"));
  // The `|| ''` keeps the planner on the index of batches. By the tenant's index, it would read all
  // of the tenant's entries to find one change.
  const changed = sql<SqlBool>`entry.batch = any(${batches}::bigint[])
    and tenant || '' = ${tenant}`;
  return pages(tx, batches ? query.where(changed) : query.where("tenant", "=", tenant));
}

/** Whether the source has ever listed anyone. Removed entries count. */
export async function hasEntries(write: SourceWrite): Promise<boolean> {
  return (
    (await entriesOf(write).select("external_id").orderBy("external_id").limit(1).execute())
      .length > 0
  );
}

/** The ids that a source lists now. */
export function listedIds(write: SourceWrite): AsyncGenerator<{ external_id: string }[]> {
  return pages(write.db, entriesOf(write).select("external_id").where("removed", "=", false));
}

/** Reads the source's entries that have these ids, including removed ones. */
export async function selectEntries({ db, tenant, realm, source }: SourceWrite, ids: string[]) {
  // One look-up by key for each id. `offset 0` keeps the planner from scanning a source that it
  // believes to be small.
  const { rows } = await sql<StoredEntry>`
    select entry.*
    from json_array_elements_text(${JSON.stringify(ids)}::text::json) as wanted (id), lateral (
      select ${sql.join(COLUMNS.map((column) => sql.ref(column)))}, batch from directory_entries
      where tenant = ${tenant} and realm = ${realm} and source = ${source}
        and external_id = wanted.id collate "C" offset 0
    ) as entry`.execute(db);
  return rows;
}

/** Adds or replaces entries. `allNew` is quicker, and promises that none of them is stored yet. */
export async function putEntries(
  write: SourceWrite,
  entries: EntryContent[],
  allNew: boolean,
): Promise<void> {
  const replace = sql`on conflict (tenant, realm, source, external_id) do update set
    subject = excluded.subject, aliases = excluded.aliases,
    former_subjects = excluded.former_subjects, profile = excluded.profile,
    tenures = excluded.tenures, disabled = excluded.disabled, removed = false, removed_time = 0,
    listed_at = excluded.listed_at, listed_time = excluded.listed_time,
    enabled_at = excluded.enabled_at, batch = excluded.batch`;
  await sql`
    insert into directory_entries
      (tenant, realm, source, external_id, subject, aliases, former_subjects, tenures, profile,
        disabled, removed, listed_at, listed_time, enabled_at, batch)
    select ${write.tenant}, ${write.realm}, ${write.source}, external_id, subject, aliases,
      former_subjects, coalesce(tenures, '{}'), profile, disabled, false, listed_at,
      coalesce(listed_time, 0), coalesce(enabled_at, 0), ${write.batch}
    from json_to_recordset(${JSON.stringify(entries)}::text::json) as entry
      (external_id text, subject text, aliases text[], former_subjects text[], tenures text,
        profile text, disabled boolean, listed_at bigint, listed_time bigint, enabled_at bigint)
    ${allNew ? sql`` : replace}`.execute(write.db);
}

/**
 * Marks entries as removed and erases their profiles. The rows stay, so that their tokens stay
 * refused.
 */
export async function markRemoved(
  { db, tenant, realm, source, batch }: SourceWrite,
  ids: string[],
): Promise<void> {
  await db
    .updateTable("directory_entries")
    .set({ removed: true, removed_time: Date.now(), profile: "{}", batch })
    .where("tenant", "=", tenant)
    .where("realm", "=", realm)
    .where("source", "=", source)
    .where(sql<SqlBool>`external_id = any(${ids}::text[])`)
    .execute();
}

/** The filters and the page of a search. An empty realm or source means all of them. */
export interface EntrySearch extends Source {
  /** Text to find in an entry's names or profile, in any letter case. */
  text: string;
  /** The realm, source and id of the last entry on the page before, or nothing. */
  after: string[];
  limit: number;
}

/** Finds one page of entries, in the order of realm, source and id. */
export function searchEntries(
  db: Db,
  tenant: string,
  { realm, source, text, after, limit }: EntrySearch,
): Promise<EntryRow[]> {
  const searched = sql`concat_ws(' ', external_id, subject, array_to_string(aliases, ' '), profile)
    collate "default"`;
  return db
    .selectFrom("directory_entries")
    .selectAll()
    .where("tenant", "=", tenant)
    .$if(realm !== "", (q) => q.where("realm", "=", realm))
    .$if(source !== "", (q) => q.where("source", "=", source))
    .$if(after.length > 0, (q) =>
      q.where(sql<SqlBool>`(realm, source, external_id) > (${sql.join(after)})`),
    )
    .$if(text !== "", (q) => q.where(sql<SqlBool>`strpos(lower(${searched}), lower(${text})) > 0`))
    .orderBy("realm")
    .orderBy("source")
    .orderBy("external_id")
    .limit(limit)
    .execute();
}

/** Remembers, for good, that the directory has listed these groups. */
export async function rememberGroups(
  write: TenantWrite,
  realm: string,
  names: string[],
): Promise<void> {
  const { rows } = await sql`
    insert into directory_groups (tenant, realm, name, revision)
    select ${write.tenant}, ${realm}, unnest(${names}::text[]), ${write.baseRevision + 1}
    on conflict do nothing returning 1`.execute(write.db);
  if (rows.length > 0) {
    write.change("directory");
  }
}

/** Reads the groups that the directory first listed after this revision. */
export function groupsListedSince(db: Db, tenant: string, revision: number) {
  return db
    .selectFrom("directory_groups")
    .select(["realm", "name"])
    .where("tenant", "=", tenant)
    .where("revision", ">", revision)
    .execute();
}
