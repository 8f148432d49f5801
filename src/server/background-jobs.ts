import type { Core } from "../api/core.js";
import { prune } from "../audit/retention.js";
import { succeedsWithin } from "../platform/async.js";
import type { Log } from "../platform/log.js";
import { pruneDecisionCounts } from "../store/activity.js";
import { pruneReplicas } from "../store/replicas.js";
import { pruneSessions } from "../store/sessions.js";
import { HEARTBEAT_MS } from "../tenants/heartbeat.js";
import { expireCollections } from "../tenants/load-snapshot.js";
import type { Settings } from "./settings.js";

const PRUNE_MS = 600_000;
const USAGE_MS = 30_000;
const TICK_MS = 1000;
const LAST_SAVE_MS = 1000;

/** Starts the background work that every replica does. It returns the function that stops it. */
export function startBackgroundJobs(
  {
    store,
    replica,
    signers,
    secretUsage,
    unmatched,
    ldapPuller,
    decisionCounts,
    heartbeat,
    log,
  }: Core,
  settings: Settings,
): () => Promise<void> {
  const stops = [
    repeat("pruning", PRUNE_MS, log, async (stop) => {
      await expireCollections(store.db, replica.snapshots, new Date());
      await pruneSessions(store.db, new Date());
      await pruneDecisionCounts(store.db);
      await pruneReplicas(store.db);
      await prune(store.db, settings.auditRetention, stop);
    }),
    repeat("saving when secrets were used", USAGE_MS, log, secretUsage.save),
    repeat("saving unmatched subjects", USAGE_MS, log, unmatched.save),
    repeat("saving counts of decisions", HEARTBEAT_MS, log, decisionCounts.save),
    repeat("reporting revisions", HEARTBEAT_MS, log, heartbeat.beat),
    repeat("starting LDAP pulls", TICK_MS, log, async () => {
      for (const snapshot of replica.snapshots) {
        ldapPuller.startDue(snapshot);
      }
    }),
    repeat("looking after signing keys", TICK_MS, log, async (stop) => {
      const failures: unknown[] = [];
      for (const tenant of replica.tenants) {
        if (!stop.aborted) {
          await signers.maintain(tenant).catch((error) => failures.push(error));
        }
      }
      if (failures.length > 0) {
        throw failures[0];
      }
    }),
  ];
  return async () => {
    for (const stop of stops) {
      stop();
    }
    await succeedsWithin(LAST_SAVE_MS, Promise.all([decisionCounts.save(), heartbeat.stop()]));
  };
}

/**
 * Runs a background task now and then again after each pause. It returns the function that stops
 * it.
 */
function repeat(
  what: string,
  pauseMs: number,
  log: Log,
  task: (stop: AbortSignal) => Promise<unknown>,
) {
  const stop = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  let failing = false;
  const run = async () => {
    try {
      await task(stop.signal);
      failing = false;
    } catch (error) {
      if (!failing && !stop.signal.aborted) {
        log.warn({ error }, `${what} failed, and will be tried again`);
      }
      failing = true;
    }
    if (!stop.signal.aborted) {
      timer = setTimeout(run, pauseMs).unref();
    }
  };
  void run();
  return () => {
    stop.abort();
    clearTimeout(timer);
  };
}
