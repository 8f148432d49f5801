import { setTimeout as sleep } from "node:timers/promises";
import { atMost, coalesced, type Eventually, succeedsWithin } from "../platform/async.js";
import { ensure } from "../platform/collections.js";
import { notFound, unavailable } from "../platform/errors.js";
import { quote } from "../platform/text.js";
import { selectHeads } from "../store/revisions.js";
import { type ClientKey, useKey } from "./client-keys.js";
import type { LoadContext } from "./collection.js";
import { closeCollections, loadSnapshot } from "./load-snapshot.js";
import type { Snapshot } from "./snapshot.js";

const LOADS_AT_ONCE = 5;
const CATCH_UP_MS = 3000;
const EXTRA_POLL_WAIT_MS = 500;
const EXTRA_POLL_INTERVAL_MS = 25;

/** How often a replica polls, and how long it may decide without word from the database. */
export interface ReplicaOptions {
  maxStalenessMs: number;
  pollMs: number;
}

/** One tenant on this replica. */
export interface Tenant {
  snapshot: Snapshot;
  /** When the database last confirmed the snapshot, on the monotonic clock. */
  confirmedAt: number;
}

/**
 * This process's copy of every tenant. It follows the database by notification, and by polling in
 * case one is lost.
 */
export class Replica {
  readonly #tenants = new Map<string, Tenant>();
  readonly #keys = new Map<string, ClientKey>();
  readonly #loaders = new Map<string, () => Promise<void>>();
  /**
   * Limits the loads that run at once. Otherwise a thousand tenants that change together would time
   * out waiting for connections.
   */
  readonly #limitLoads = atMost(LOADS_AT_ONCE);
  /** The tenants whose last load failed. An empty id stands for the polling. */
  readonly #failing = new Set<string>();
  #polledAt = -Infinity;
  #extraPollMs = EXTRA_POLL_INTERVAL_MS;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly context: LoadContext,
    private readonly options: ReplicaOptions,
  ) {
    context.metrics.gauge(
      "tenant_revision",
      "The revision that this replica decides at.",
      ["tenant"],
      () => this.snapshots.map(({ tenant, revision }) => [[tenant], revision]),
      "min",
    );
    context.metrics.gauge(
      "staleness_seconds",
      "Time since the database confirmed the stalest tenant.",
      [],
      () => {
        const oldest = this.tenants.reduce(
          (at, each) => Math.min(at, each.confirmedAt),
          this.#polledAt,
        );
        return [[[], (performance.now() - oldest) / 1000]];
      },
    );
  }

  /** Loads every tenant, and starts to follow the database. */
  async start(): Promise<void> {
    await Promise.all((await selectHeads(this.context.store.db)).map(({ id }) => this.#follow(id)));
    await this.#poll();
    const poll = () => void this.#logFailures("", this.#poll());
    this.#timer = setInterval(
      poll,
      Math.min(this.options.pollMs, this.options.maxStalenessMs / 4),
    ).unref();
    this.context.store.listen((tenant) => (tenant ? void this.#follow(tenant) : poll()));
  }

  /** Whether the database has answered within the staleness limit. */
  get fresh(): boolean {
    return performance.now() - this.#polledAt <= this.options.maxStalenessMs;
  }

  get tenants(): Tenant[] {
    return [...this.#tenants.values()];
  }

  get snapshots(): Snapshot[] {
    return this.tenants.map((tenant) => tenant.snapshot);
  }

  /** The client key with this digest, in whichever tenant. */
  key(digest: string, now: number): ClientKey | undefined {
    return useKey(this.#keys.get(digest), now);
  }

  /** Whether some tenant has a client key with this digest. Asking does not count as a use. */
  hasKey(digest: string): boolean {
    return this.#keys.has(digest);
  }

  /**
   * The tenant at `minRevision` or later. It fails rather than answer from a copy that is too old.
   */
  tenant(id: string, minRevision = 0): Eventually<Tenant> {
    const tenant = this.#tenants.get(id);
    if (tenant && tenant.snapshot.revision >= minRevision) {
      return this.#ifFresh(tenant);
    }
    return this.#awaitTenant(id, minRevision);
  }

  /**
   * Loads what the database has now. After a write, this makes the write visible here before it is
   * acknowledged.
   */
  catchUp(id: string): Promise<void> {
    return ensure(this.#loaders, id, () =>
      coalesced(() => this.#limitLoads(() => this.#load(id))),
    )();
  }

  /**
   * Polls for something that this replica does not know but another may have just made, such as a
   * key or a tenant. Unauthenticated callers can cause this, so the polls are shared and
   * rate-limited, the wait is short, and it never fails.
   */
  async pollForUnknown(): Promise<void> {
    if (!this.#failing.has("")) {
      await succeedsWithin(EXTRA_POLL_WAIT_MS, this.#pacedPoll());
    }
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#timer);
    for (const snapshot of this.snapshots) {
      closeCollections(snapshot);
    }
  }

  readonly #pacedPoll = coalesced(async () => {
    const wait = this.#polledAt + this.#extraPollMs - performance.now();
    if (wait > 0) {
      await sleep(wait);
    }
    await this.#poll();
    await Promise.all(this.#pollLoads);
  });

  /**
   * The loads that the last poll started. The poll does not wait for them, so that a slow one does
   * not hold up the confirmation of other tenants.
   */
  #pollLoads: Promise<void>[] = [];

  readonly #poll = coalesced(async () => {
    const askedAt = performance.now();
    const heads = await selectHeads(this.context.store.db);
    const unconfirmed = new Set(this.#tenants.keys());
    for (const { id, stamp } of heads) {
      const tenant = this.#tenants.get(id);
      if (tenant?.snapshot.stamp === stamp) {
        tenant.confirmedAt = Math.max(tenant.confirmedAt, askedAt);
        unconfirmed.delete(id);
      } else {
        unconfirmed.add(id);
      }
    }
    this.#polledAt = askedAt;
    // A poll costs more with every tenant, so extra polls are spaced further apart.
    this.#extraPollMs = Math.min(EXTRA_POLL_WAIT_MS / 2, EXTRA_POLL_INTERVAL_MS + heads.length / 5);
    this.#pollLoads = [...unconfirmed].map((id) => this.#follow(id));
  });

  #follow(id: string): Promise<void> {
    return this.#logFailures(id, this.catchUp(id));
  }

  /**
   * Logs the start and the end of a run of failures, for a tenant or (with an empty id) for the
   * polling.
   */
  async #logFailures(id: string, work: Promise<void>): Promise<void> {
    const { log } = this.context;
    const about = id ? { tenant: id } : {};
    try {
      await work;
      if (this.#failing.delete(id)) {
        log.info(about, "following revisions again");
      }
    } catch (error) {
      if (!this.#failing.has(id) && !this.#closed) {
        log.error({ ...about, error }, "cannot follow revisions");
      }
      this.#failing.add(id);
    }
  }

  async #load(id: string): Promise<void> {
    const askedAt = performance.now();
    const tenant = this.#tenants.get(id);
    const before = tenant?.snapshot;
    const { snapshot, commit, discard } = await loadSnapshot(this.context, id, before);
    if (this.#closed) {
      return discard();
    }
    commit();
    if (before?.clients !== snapshot?.clients) {
      this.#indexKeys(id, before, snapshot);
    }
    if (!snapshot) {
      if (before) {
        this.context.log.warn({ tenant: id }, "the database no longer has this tenant");
      }
      this.#tenants.delete(id);
    } else if (tenant) {
      tenant.snapshot = snapshot;
      tenant.confirmedAt = Math.max(tenant.confirmedAt, askedAt);
    } else {
      this.#tenants.set(id, { snapshot, confirmedAt: askedAt });
    }
  }

  #indexKeys(id: string, before: Snapshot | undefined, after: Snapshot | undefined): void {
    for (const digest of before?.clients.keys.keys() ?? []) {
      if (this.#keys.get(digest)?.tenant === id) {
        this.#keys.delete(digest);
      }
    }
    for (const [digest, key] of after?.clients.keys ?? []) {
      this.#keys.set(digest, key);
    }
  }

  async #awaitTenant(id: string, minRevision: number): Promise<Tenant> {
    if (!this.#tenants.has(id)) {
      await this.pollForUnknown();
    }
    const known = this.#tenants.has(id) || this.#loaders.has(id);
    if (known && minRevision > 0) {
      await succeedsWithin(CATCH_UP_MS, this.catchUp(id));
    }
    const tenant = this.#tenants.get(id);
    if (!tenant) {
      if (this.#failing.has(id) || this.#failing.has("") || minRevision > 0) {
        throw unavailable(`This replica has not been able to load the tenant ${quote(id)}.`);
      }
      throw notFound(`There is no tenant ${quote(id)}.`);
    }
    const { revision } = tenant.snapshot;
    if (revision < minRevision) {
      throw unavailable(
        `This replica is at revision ${revision} and could not reach min_revision ${minRevision}.`,
      );
    }
    return this.#ifFresh(tenant);
  }

  #ifFresh(tenant: Tenant): Tenant {
    if (performance.now() - tenant.confirmedAt <= this.options.maxStalenessMs) {
      return tenant;
    }
    throw unavailable(
      "The database has not confirmed this replica's data within " +
        `--max-staleness (${this.options.maxStalenessMs / 1000} seconds).`,
    );
  }
}
