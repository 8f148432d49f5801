// The off-heap table: a large directory's memory, collection pauses and look-ups.
import { fork } from "node:child_process";
import { compare, interleave } from "./compare.js";
import { flagsFor } from "./swap.js";

const ROUNDS = 5;

/** Loading happens once, so its figures have no spread. */
const ON_LOADING = {
  residentMiB: { name: "resident memory", unit: "MiB" },
  longestPauseMs: { name: "longest pause while loading", unit: "ms" },
};
const IN_EACH_ROUND = {
  collectionMs: { name: "a full collection", unit: "ms" },
  lookupMicros: { name: "a look-up", unit: "µs" },
};

export async function compareTables({ rounds = ROUNDS, entries }) {
  const children = [];
  const loaded = {};
  const sides = {};
  try {
    for (const [name, way] of [["ours"], ["theirs", "map"]]) {
      console.error(`Loading ${entries} entries: ${way ? "a Map" : "the off-heap table"}`);
      const execArgv = ["--expose-gc", "--max-old-space-size=4096", ...flagsFor(way)];
      const child = fork(new URL("table-main.js", import.meta.url), [entries], { execArgv });
      children.push(child);
      loaded[name] = [await nextMessage(child)];
      sides[name] = () => {
        child.send("measure");
        return nextMessage(child);
      };
    }
    const turns = await interleave(rounds, sides);
    return [...rowsOf(ON_LOADING, loaded), ...rowsOf(IN_EACH_ROUND, turns)];
  } finally {
    for (const child of children) {
      child.kill();
    }
  }
}

function rowsOf(figures, results) {
  return Object.entries(figures).map(([key, { name, unit }]) => {
    const [ours, theirs] = [results.ours, results.theirs].map((all) => all.map((one) => one[key]));
    return compare(
      { name: `Off-heap table against a Map: ${name}`, unit, lessIsBetter: true },
      ours,
      theirs,
    );
  });
}

function nextMessage(child) {
  return new Promise((resolve, reject) => {
    const fail = () => reject(new Error("A directory's process ended early."));
    child.once("exit", fail).once("message", (message) => {
      child.off("exit", fail);
      resolve(message);
    });
  });
}
