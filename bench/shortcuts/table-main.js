// One process with one directory in memory. It reports on loading, and then measures when asked.
// It ends when its parent does, since only their channel keeps it alive.
import { PerformanceObserver } from "node:perf_hooks";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { Directory } from "../../dist/src/identity/directory.js";
import { tuneHeap } from "../../dist/src/server/heap.js";
import { PER_MESSAGE, person } from "../directory/people.js";
import { ownCpuSeconds } from "./compare.js";

const REALM = "default";
const LOOKUPS = 20_000;
/** A prime, so that look-ups jump about the directory and miss the processor's cache. */
const STRIDE = 7919;

const size = Number(process.argv[2]);
const directory = new Directory();
const personAt = (index) => person({ users: [] }, index);
let lookups = 0;

function entryAt(index) {
  const { externalId, subject, disabled, ...profile } = personAt(index);
  const names = { source: "hr", externalId, subject, aliases: [], formerSubjects: [] };
  const entry = { ...names, profile: JSON.stringify(profile), disabled, removed: false, since: 1 };
  // Through JSON, so that its strings are flat and share nothing, like those of a database row.
  return JSON.parse(JSON.stringify(entry));
}

async function load() {
  let longestPauseMs = 0;
  const observer = new PerformanceObserver((list) => {
    longestPauseMs = Math.max(longestPauseMs, ...list.getEntries().map((gc) => gc.duration));
  });
  observer.observe({ entryTypes: ["gc"] });
  const draft = directory.draft();
  for (let index = 0; index < size; index++) {
    draft.put(REALM, entryAt(index));
    if (index % PER_MESSAGE === 0) {
      await nextTurn();
    }
  }
  await draft.publish();
  await sleep(10);
  observer.disconnect();
  return longestPauseMs;
}

function measure() {
  const wanted = Array.from({ length: LOOKUPS }, () => entryAt((lookups++ * STRIDE) % size));
  const start = ownCpuSeconds();
  for (const { subject, externalId } of wanted) {
    if (directory.realm(REALM).lookup(subject).allEntries[0]?.externalId !== externalId) {
      throw new Error(`The look-up of ${subject} did not find ${externalId}.`);
    }
  }
  const lookedUp = ownCpuSeconds();
  wanted.length = 0;
  globalThis.gc();
  return {
    lookupMicros: ((lookedUp - start) * 1e6) / LOOKUPS,
    collectionMs: (ownCpuSeconds() - lookedUp) * 1000,
  };
}

tuneHeap();
const longestPauseMs = await load();
// The second collection returns the pages that the first has emptied.
globalThis.gc();
globalThis.gc();
process.on("message", () => process.send(measure()));
process.send({ longestPauseMs, residentMiB: process.memoryUsage.rss() / 2 ** 20 });
