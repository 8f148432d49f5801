// Loads, expires and closes snapshots. It knows the collections only by what they declare.

import { type Changes, type Head, selectChangesSince, selectHead } from "../store/revisions.js";
import type { Db } from "../store/schema.js";
import type { Collection, Load, LoadContext } from "./collection.js";
import { COLLECTIONS, type Snapshot } from "./snapshot.js";

type Name = keyof typeof COLLECTIONS;
type Values = Partial<Record<Name, unknown>>;

const needsOf = (name: Name) => Object.keys(COLLECTIONS[name].needs) as Name[];
const afterItsNeeds = (name: Name): Name[] => [...needsOf(name).flatMap(afterItsNeeds), name];

/** The table's collections in its own order, except that each comes after those that it needs. */
const IN_ORDER = new Map<Name, Collection>(
  (Object.keys(COLLECTIONS) as Name[])
    .flatMap(afterItsNeeds)
    .map((name) => [name, COLLECTIONS[name]]),
);

let serials = 0;

/** A load that has been read in full, and is not in force yet. Call one of its two methods. */
export interface PendingSnapshot {
  /** It is undefined when the database has no such tenant. */
  snapshot: Snapshot | undefined;
  /** Puts it in force and closes what it replaces, at once, so no decision sees half a write. */
  commit(): void;
  /** Drops it, and leaves the snapshot in use as it was. */
  discard(): void;
}

/** Reads what has changed since `known`, in one transaction. If it fails, nothing has changed. */
export async function loadSnapshot(
  context: LoadContext,
  tenant: string,
  known?: Snapshot,
): Promise<PendingSnapshot> {
  const issuer = `${context.publicUrl}/t/${tenant}`;
  const values: Values = {};
  const commitSteps: (() => void)[] = [];
  const discardSteps = [() => closeCollections(values, known)];
  const discard = () => runAll(discardSteps);

  const read = async (db: Db): Promise<Snapshot | undefined> => {
    const head = await selectHead(db, tenant);
    if (!head || head.stamp === known?.stamp) {
      return head && known;
    }
    const changes = known && (await selectChangesSince(db, tenant, known));
    if (known && !changes) {
      reportReload(context, known, head);
    }
    const load: Load = {
      ...context,
      db,
      tenant,
      issuer,
      onCommit: (step) => commitSteps.push(step),
      onDiscard: (step) => discardSteps.push(step),
    };
    await loadCollections(load, values, known, changes);
    return { tenant, issuer, ...head, serial: ++serials, ...values } as Snapshot;
  };

  try {
    const snapshot = await context.store.read(read);
    commitSteps.push(() => closeCollections(known ?? {}, snapshot));
    return { snapshot, commit: () => runAll(commitSteps), discard };
  } catch (error) {
    discard();
    throw error;
  }
}

/** Fills `values` as it goes, so that the caller can close them if a later one fails. */
async function loadCollections(
  load: Load,
  values: Values,
  known: Values | undefined,
  changes: Changes | undefined,
): Promise<void> {
  const changed = new Set<Name>();
  for (const [name, collection] of IN_ORDER) {
    const previous = known?.[name];
    const canBuildOnPrevious = changes && !needsOf(name).some((need) => changed.has(need));
    if (canBuildOnPrevious && !collection.kinds.some((kind) => changes.kinds.has(kind))) {
      values[name] = previous;
      continue;
    }
    changed.add(name);
    if (canBuildOnPrevious && collection.update) {
      await collection.update(load, previous, changes);
      values[name] = previous;
    } else {
      const needs = Object.fromEntries(needsOf(name).map((need) => [need, values[need]]));
      values[name] = await collection.load(load, needs, previous);
    }
  }
}

function reportReload({ log, metrics }: LoadContext, { tenant, revision }: Snapshot, head: Head) {
  metrics.reloads.add(tenant, head.revision <= revision ? "database_went_back" : "history_differs");
  log.warn(
    { tenant, was: revision, now: head.revision },
    "the database's history differs from this replica's; reloading the tenant",
  );
}

function runAll(steps: (() => void)[]): void {
  for (const step of steps) {
    step();
  }
}

/** Stops the background work of a snapshot that is dropped, except what `kept` shares with it. */
export function closeCollections(dropped: Values, kept?: Values): void {
  for (const [name, collection] of IN_ORDER) {
    if (name in dropped && dropped[name] !== kept?.[name]) {
      collection.close?.(dropped[name], kept?.[name]);
    }
  }
}

/** Frees every collection's expired rows. Memory comes first, as the database may be down. */
export async function expireCollections(db: Db, snapshots: Snapshot[], now: Date): Promise<void> {
  for (const [name, { expire }] of IN_ORDER) {
    for (const snapshot of snapshots) {
      await expire?.inMemory(snapshot[name], now);
    }
  }
  for (const { expire } of IN_ORDER.values()) {
    await expire?.inDatabase(db, now);
  }
}
