// Warms the lanes up, then has them take turns, so that a slow spell of the machine falls on all
// alike.
import { setTimeout as sleep } from "node:timers/promises";
import { percentiles } from "../dist/src/cli/loadgen/summary.js";
import { runChecked } from "./load.js";
import { median } from "./statistics.js";
import { cpuSeconds, peakRssBytes } from "./usage.js";

/** Lets a server finish its background work before the next one needs the core. */
const PAUSE_MS = 50;
/**
 * Room for the calls that fall due during a stall, short of the number at which Verdict turns a
 * tenant away.
 */
const PACED_IN_FLIGHT = 512;
/** The decision log is written ten times a second, so rows of about this age are not a backlog. */
const USUAL_BACKLOG_SECONDS = 0.2;
const DRAIN_SECONDS = 60;

/** Lanes at a fixed rate go last, since their rate comes from the others'. */
export async function measure(lanes, options) {
  const closed = await measureTogether(
    lanes.filter((lane) => !lane.pace),
    options,
  );
  const rateOf = (name) => closed.find((result) => result.name === name).rate;
  const paced = lanes
    .filter((lane) => lane.pace)
    .map((lane) => ({ ...lane, rate: lane.pace(rateOf) }));
  return [...closed, ...(await measureTogether(paced, { ...options, inFlight: PACED_IN_FLIGHT }))];
}

async function measureTogether(lanes, { seconds, rounds, inFlight }) {
  if (lanes.length === 0) {
    return [];
  }
  const turns = lanes.map(() => []);
  for (const [i, lane] of lanes.entries()) {
    console.error(`Warming up ${lane.name}`);
    // However short the run, a server with caches has seen every request once before anything is
    // measured.
    const atLeast = lane.server.counters && lane.calls.length;
    turns[i].push(
      await takeTurn(
        { ...lane, rate: undefined },
        { seconds, inFlight: Math.min(inFlight, 64), atLeast },
      ),
    );
  }
  for (let round = 0; round < rounds; round++) {
    console.error(`Round ${round + 1} of ${rounds}`);
    for (let step = 0; step < lanes.length; step++) {
      const i = (round + step) % lanes.length;
      // Starting again from the first request would find recent tokens in the cache.
      turns[i].push(
        await takeTurn(lanes[i], {
          seconds,
          inFlight,
          from: sum(turns[i], (turn) => turn.answers),
        }),
      );
    }
  }
  return Promise.all(lanes.map((lane, i) => summarise(lane, turns[i])));
}

async function takeTurn({ name, server, client, calls, run, rate, decisionsPerCall = 1 }, options) {
  try {
    const before = await server.counters?.();
    await sleep(PAUSE_MS);
    const serverBefore = cpuSeconds(server.pid);
    const generatorBefore = process.cpuUsage();
    const { answers, seconds, latency } = await (run
      ? run(options.seconds, options.inFlight)
      : runChecked({ client, calls, rate, ...options }));
    const { user, system } = process.cpuUsage(generatorBefore);
    const serverCpu = (cpuSeconds(server.pid) - serverBefore) / seconds;
    const decisions = answers * decisionsPerCall;
    const { after, behind = 0 } = before ? await drainLog(server, decisions / seconds) : {};
    return {
      answers,
      decisions,
      rate: decisions / (seconds + behind),
      latencyMs: latency && percentiles(latency),
      serverCpu,
      // A paced generator polls the clock, so its CPU time says nothing.
      generatorCpu: run || rate ? undefined : (user + system) / 1e6 / seconds,
      counted:
        after &&
        Object.fromEntries(Object.entries(after).map(([key, count]) => [key, count - before[key]])),
    };
  } catch (cause) {
    const log = server.logTail();
    throw new Error(`${name}: ${cause.message}${log && `\nThe end of its log:\n${log}`}`, {
      cause,
    });
  }
}

/**
 * Waits for the queued rows. The time that a backlog takes is charged to the turn, which has only
 * put that work off.
 */
export async function drainLog(server, rate) {
  const start = performance.now();
  let behind = 0;
  for (let backlog = false; ; await sleep(25)) {
    const after = await server.counters();
    const waited = (performance.now() - start) / 1000;
    if (backlog) {
      behind = waited;
    }
    if (after.queued === 0) {
      return { after, behind };
    }
    if (waited > DRAIN_SECONDS) {
      throw new Error(`${after.queued} rows of the decision log were never written`);
    }
    backlog = after.queued > rate * USUAL_BACKLOG_SECONDS;
  }
}

async function summarise({ name, about, server, rate, countsRows }, all) {
  const turns = all.slice(1);
  const middle = (read) => (read(turns[0]) === undefined ? undefined : median(turns.map(read)));
  // A cache that was never asked has no rate.
  const hitRate = (cache) => {
    const [hits, misses] = ["Hits", "Misses"].map((kind) =>
      sum(turns, (turn) => turn.counted?.[cache + kind] ?? 0),
    );
    return hits + misses > 0 ? hits / (hits + misses) : undefined;
  };
  return {
    name,
    about,
    rate: middle((turn) => turn.rate),
    rates: turns.map((turn) => turn.rate),
    pacedAt: rate,
    latencyMs: Object.fromEntries(
      ["p50", "p99", "p999"].map((key) => [key, middle((turn) => turn.latencyMs?.[key])]),
    ),
    answersChecked: turns[0].latencyMs ? sum(turns, (turn) => turn.decisions) : 0,
    serverCpu: middle((turn) => turn.serverCpu),
    generatorCpu: middle((turn) => turn.generatorCpu),
    peakRssBytes: peakRssBytes(server.pid),
    cacheHitRates: { token: hitRate("token"), decision: hitRate("decision") },
    rowsDropped: sum(all, (turn) => turn.counted?.dropped ?? 0),
    rowsMissing: countsRows && sum(all, (turn) => turn.decisions) - (await server.decisionRows()),
  };
}

const sum = (items, read) => items.reduce((total, item) => total + read(item), 0);
