// The off-heap table: a large directory's memory, collection pauses and look-ups.
import { fork } from "node:child_process";
import { compare, interleave } from "./compare.js";
import { flagsFor } from "./swap.js";

const OTHERS = [
  { name: "Table against a Map of texts", way: "texts" },
  { name: "Table against a Map of objects", way: "objects" },
];

/** Loading happens once, so its figures have no spread. */
const ON_LOADING = {
  residentMiB: { name: "resident memory", unit: "MiB" },
  longestPauseMs: { name: "longest pause while loading", unit: "ms" },
};
const IN_EACH_ROUND = {
  collectionMs: { name: "a full collection", unit: "ms" },
  lookupMicros: { name: "a look-up", unit: "µs" },
};

export async function compareTables({ rounds, entries }) {
  const children = [];
  const loaded = {};
  const sides = {};
  try {
    for (const { name, way } of [{ name: "ours" }, ...OTHERS]) {
      console.error(`Loading ${entries} entries: ${way ?? "the off-heap table"}`);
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
    return OTHERS.flatMap(({ name }) => [
      ...rowsOf(name, ON_LOADING, loaded),
      ...rowsOf(name, IN_EACH_ROUND, turns),
    ]);
  } finally {
    for (const child of children) {
      child.kill();
    }
  }
}

function rowsOf(other, figures, results) {
  return Object.entries(figures).map(([key, { name, unit }]) => {
    const [ours, theirs] = [results.ours, results[other]].map((all) => all.map((one) => one[key]));
    return compare({ name: `${other}: ${name}`, unit, lessIsBetter: true }, ours, theirs);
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
