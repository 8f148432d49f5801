// The shape of replicated data. Each module in `collections/` declares collections of this shape,
// `snapshot.ts` lists them, and `load-snapshot.ts` works out from that what to reuse or read again.

import type { RoleFiles } from "../config/role-files.js";
import type { Eventually } from "../platform/async.js";
import type { Log } from "../platform/log.js";
import type { Metrics } from "../platform/metrics.js";
import type { Changes } from "../store/revisions.js";
import type { ChangeKind, Db } from "../store/schema.js";
import type { Store } from "../store/store.js";

/** What the process provides to every load. */
export interface LoadContext {
  store: Store;
  publicUrl: string;
  log: Log;
  metrics: Metrics;
  /** The role files of `VERDICT_AUTHORIZATION_CONFIG`, which override each tenant's own. */
  authorization?: RoleFiles;
}

/** One attempt to bring one tenant up to the database's revision. */
export interface Load extends LoadContext {
  /** The read-only transaction that all collections share. Read through it, not `store.db`. */
  db: Db;
  tenant: string;
  /** The `iss` of the tenant's own tokens. */
  issuer: string;
  /**
   * Defers a change to a value that is in use. Once every collection has loaded, all such steps run
   * with no decision in between. A step must not fail, so parse and check beforehand.
   */
  onCommit(step: () => void): void;
  /** Registers a step that undoes staged work if the load fails or is abandoned. */
  onDiscard(step: () => void): void;
}

/** Collections, each under the name that it has in a snapshot. */
export type Collections = Record<string, Collection>;

/** The loaded values of some collections, under the same names. */
export type ValuesOf<Named extends Collections> = {
  [Name in keyof Named]: Awaited<ReturnType<Named[Name]["load"]>>;
};

/**
 * One part of a tenant that every replica holds in memory. At each new revision the loader:
 *
 * - reuses the value, if none of `kinds` and none of `needs` has changed;
 * - calls `update`, if there is one and only `kinds` have changed;
 * - calls `load` otherwise, and whenever the replica cannot tell what has changed.
 *
 * Decisions go on during a load, so neither method may change what they see, except in `onCommit`.
 */
export interface Collection<
  Value = unknown,
  Needs extends Collections = Collections,
  Kind extends ChangeKind = ChangeKind,
> {
  /** The kinds of change that writes to its rows record. It is empty for a purely derived value. */
  kinds: readonly Kind[];
  /**
   * The collections that it is computed from, which load first. Do not name one that changes its
   * value in `onCommit`, since that value would still have its old contents.
   */
  needs: Needs;
  /** Builds the whole value. `previous` is the one in use, and serves only to carry caches over. */
  load(load: Load, needs: ValuesOf<Needs>, previous?: Value): Eventually<Value>;
  /**
   * Applies `changes` to the value in use, so that a write costs what it changed. A deleted row
   * must stay in the database, marked, for as long as change records do, or replicas will miss it.
   */
  update?(load: Load, current: Value, changes: Changes): Promise<void>;
  /**
   * Frees rows whose time has passed. It runs only every few minutes and raises no revision, so an
   * expired row must already make no difference to a decision.
   */
  expire?: {
    /** Runs for each tenant. A large collection should yield to the event loop as it goes. */
    inMemory(value: Value, now: Date): Eventually<void>;
    /** Runs once for all tenants. */
    inDatabase(db: Db, now: Date): Promise<unknown>;
  };
  /** Stops the timers and connections of a value that is dropped, except those that `kept` uses. */
  close?(value: Value, kept?: Value): void;
}

/** Declares a collection, and infers its types. A `previous` parameter needs its type written. */
export const defineCollection = <Value, Needs extends Collections, Kind extends ChangeKind = never>(
  collection: Collection<Value, Needs, Kind>,
) => collection;
