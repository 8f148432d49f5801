import { setImmediate as nextTurn } from "node:timers/promises";
import { promisify } from "node:util";
import { deflateRaw, inflateRaw } from "node:zlib";
import { OffHeapMap } from "../../identity/off-heap-store.js";
import { chunks } from "../../platform/async.js";
import { exhausted, internal, invalidArgument } from "../../platform/errors.js";
import type { Origin } from "../../platform/origin.js";
import { normalizeIdentifier, shorten } from "../../platform/text.js";
import {
  hasEntries,
  listedIds,
  lockSource,
  type Source,
  type SourceWrite,
} from "../../store/directory-entries.js";
import { type EntryError, recordSync } from "../../store/directory-sources.js";
import type { Db } from "../../store/schema.js";
import type { TenantWrite } from "../../store/store.js";
import type { Writer } from "../../tenants/writer.js";
import { type CleanEntry, cleanEntry, type SentEntry } from "./entry.js";
import { BATCH, type Change, Reconciler } from "./reconcile.js";
import { SkippedRows } from "./skipped-rows.js";

const ERRORS_KEPT = 1000;
/** Decisions get a turn after this many entries. */
const CHECKED_AT_ONCE = 250;
const GUARDED_FROM = 20;
const MOST_ENTRIES = 5_000_000;
const MOST_PACKED_BYTES = 512 * 1024 * 1024;

/** Room for a typical batch: each further chunk is another trip to the thread pool. */
const WHOLE_BATCH = { chunkSize: 512 * 1024 };

const pack = promisify(deflateRaw);
const unpack = promisify(inflateRaw);

export interface SyncOptions extends Source {
  removeUnlisted: boolean;
  dryRun: boolean;
  force: boolean;
  origin: Origin;
  isRole(name: string): boolean;
}

export interface SyncResult {
  added: number;
  updated: number;
  unchanged: number;
  removed: number;
  skipped: number;
  errors: EntryError[];
  changes: Change[];
  revision: number;
}

/**
 * One sync: give it the entries, then commit it, once. Until then they wait in memory, compressed, so a slow or broken
 * sender holds no transaction and changes nothing.
 */
export class Sync {
  readonly #batches: Buffer[] = [];
  readonly #errors: EntryError[] = [];
  /** Every id in the list, bad entries' too: those are not unlisted. */
  #listed = new OffHeapMap();
  readonly #skippedRows = new SkippedRows();
  /** Groups that the source has, even if nobody is in them. */
  readonly groups = new Set<string>();
  #packedBytes = 0;
  #received = 0;
  #skipped = 0;
  #nameless = 0;
  #spent = false;

  constructor(private readonly options: SyncOptions) {}

  async add(entries: readonly SentEntry[]): Promise<void> {
    for (const batch of chunks(entries, BATCH)) {
      const accepted: CleanEntry[] = [];
      for (const some of chunks(batch, CHECKED_AT_ONCE)) {
        await nextTurn();
        accepted.push(...some.flatMap((entry) => this.#accept(entry) ?? []));
      }
      const packed = await pack(JSON.stringify(accepted), { level: 1 });
      this.#batches.push(packed);
      this.#packedBytes += packed.length;
      if (this.#received > MOST_ENTRIES || this.#packedBytes > MOST_PACKED_BYTES) {
        throw exhausted(
          "The sync is past the limit of 5,000,000 entries, or 512 MiB once compressed. Split it by source.",
        );
      }
    }
  }

  /** One transaction, which takes the tenant's lock only at its end. `confirm` can still call it off, by throwing. */
  commit(
    writer: Writer,
    tenant: string,
    confirm?: (write: TenantWrite) => Promise<void>,
  ): Promise<SyncResult> {
    const { realm, source, origin, force, dryRun } = this.options;
    return writer.writeAfter(
      tenant,
      (tx) => this.#reconcile(tx, tenant),
      async (write, reconciler) => {
        const counts = { ...reconciler.counts, skipped: this.#skipped };
        await confirm?.(write);
        if (!dryRun) {
          for (const group of this.groups) {
            reconciler.groups.add(group);
          }
          await reconciler.publish(write);
          await recordSync(write, this.options, this.#received, this.#errors);
          write.audit({
            ...origin,
            type: "directory.synced",
            details: { realm, source, force, ...counts },
          });
        }
        return {
          ...counts,
          errors: this.#errors,
          changes: reconciler.changes,
          revision: write.revision,
        };
      },
    );
  }

  #accept(entry: SentEntry): CleanEntry | undefined {
    const index = this.#received++;
    const id = normalizeIdentifier(entry.externalId.trim());
    const isRepeat = this.#listed.has(id);
    const clean = isRepeat ? "external_id is listed twice" : cleanEntry(entry, this.options.isRole);
    if (id === "") {
      this.#nameless++;
    } else {
      this.#listed.set(id);
    }
    if (typeof clean !== "string") {
      return clean;
    }
    this.#skippedRows.note(id, entry, isRepeat);
    if (++this.#skipped <= ERRORS_KEPT) {
      this.#errors.push({ index, externalId: shorten(entry.externalId, 200), message: clean });
    }
    return undefined;
  }

  async #reconcile(tx: Db, tenant: string): Promise<Reconciler> {
    if (this.#spent) {
      throw internal("A sync can be committed only once.");
    }
    this.#spent = true;
    const source = await lockSource(tx, tenant, this.options);
    const reconciler = new Reconciler(source, {
      dryRun: this.options.dryRun,
      wasEmpty: !(await hasEntries(source)),
    });
    if (this.options.removeUnlisted) {
      await reconciler.remove(await this.#unlisted(source));
    }
    // The replica needs this memory, and the batches', to load the entries before the sync returns.
    this.#listed = new OffHeapMap();
    // The next batch is unpacked while the database writes this one.
    let writing: Promise<void> | undefined;
    for (const packed of this.#batches.splice(0)) {
      const [entries] = await Promise.all([
        unpack(packed, WHOLE_BATCH).then((text) => JSON.parse(text.toString())),
        writing,
      ]);
      writing = reconciler.put(this.#skippedRows.restrict(entries));
    }
    await writing;
    for (const entries of this.#skippedRows.otherDisables(BATCH)) {
      await reconciler.disable(entries);
    }
    return reconciler;
  }

  async #unlisted(source: SourceWrite): Promise<string[]> {
    const unlisted: string[] = [];
    let total = 0;
    for await (const page of listedIds(source)) {
      total += page.length;
      for (const { external_id: id } of page) {
        if (!this.#listed.has(id)) {
          unlisted.push(id);
        }
      }
    }
    const danger = this.options.force ? undefined : this.#danger(unlisted.length, total);
    if (danger) {
      throw invalidArgument(
        `remove_unlisted is refused: ${danger}. Nothing changed. Set force if it is meant.`,
      );
    }
    return unlisted;
  }

  #danger(removing: number, total: number): string | undefined {
    if (this.#received === 0) {
      return "the list is empty";
    }
    if (this.#nameless > 0) {
      return `${this.#nameless} of the entries have no external_id`;
    }
    if (total >= GUARDED_FROM && removing * 2 > total) {
      return `it would remove ${removing} of ${total} entries`;
    }
    return undefined;
  }
}
