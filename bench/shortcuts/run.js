// `npm run bench:shortcuts`: each piece of hand-written code against the library way.
import { parseArgs } from "node:util";
import { table } from "../../dist/src/cli/table.js";
import { Rig } from "../rig.js";
import { createWorkload, LIVE_TOKENS, signTokens } from "../workload.js";
import { compareClients } from "./client.js";
import { compareServers } from "./server.js";
import { compareTables } from "./table.js";

const PARTS = ["server", "table", "client"];
const USAGE = `Usage: npm run bench:shortcuts -- [options]

  --only A,B    Of: server (the codec and the condition shortcut), table, client
  --rounds N    Rounds to take the median of (default: 31, 5 and 9 for those parts)
  --entries N   The size of the directory (default 1000000)

A wrong or failed answer exits with 1.`;

function wholeNumber(flag, text, least, most) {
  const value = Number(text);
  if (!(Number.isInteger(value) && value >= least && value <= most)) {
    throw new Error(`${flag} must be a whole number from ${least} to ${most}.`);
  }
  return value;
}

async function benchmark({ only, rounds, entries }) {
  const parts = only.split(",");
  if (!parts.every((part) => PARTS.includes(part))) {
    throw new Error(`--only takes ${PARTS.join(", ")}.`);
  }
  const options = {
    rounds: rounds === undefined ? undefined : wholeNumber("--rounds", rounds, 1, 100),
    entries: wholeNumber("--entries", entries, 10_000, 2_000_000),
    inFlight: 64,
  };
  // Before the rig confines this process to one core.
  const workload = createWorkload(await signTokens(LIVE_TOKENS));
  const rig = new Rig({});
  try {
    return [
      ...(parts.includes("server") ? await compareServers(rig, workload, options) : []),
      ...(parts.includes("table") ? await compareTables(options) : []),
      ...(parts.includes("client") ? await compareClients(rig, workload, options) : []),
    ];
  } finally {
    await rig.stop();
  }
}

function formatReport(rows) {
  const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
  const lines = rows.map(({ name, unit, ours, theirs, gain, quartiles }) => [
    name,
    `${figure(ours)} ${unit}`,
    figure(theirs),
    gain.toFixed(2),
    quartiles?.map((each) => each.toFixed(2)).join(" to ") ?? "",
  ]);
  return `
${table([["", "OURS", "OTHER", "GAIN", "QUARTILES"], ...lines])}

Medians of the rounds, on Node ${process.versions.node}. A gain above 1 means that ours is better.
Times and rates are by processor time, except for the pause while loading.`;
}

try {
  const { values } = parseArgs({
    options: {
      only: { type: "string", default: PARTS.join() },
      rounds: { type: "string" },
      entries: { type: "string", default: "1000000" },
      help: { type: "boolean" },
    },
  });
  console.log(values.help ? USAGE : formatReport(await benchmark(values)));
} catch (error) {
  console.error(`Benchmark failed. ${error.message}`);
  process.exitCode = 1;
}
