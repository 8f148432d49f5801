// `npm run bench:directory`: what a large directory costs to sync, to hold and to change.
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { takeTurns } from "../statistics.js";
import { authorizeCall, createWorkload, Rig, runChecked, signTokens } from "./harness.js";
import { GROUPS, measureScimChange, measureSyncedChange } from "./membership.js";
import { encodePeople, PER_MESSAGE } from "./people.js";
import { startReplica } from "./replica.js";
import { checkTargets, formatReport } from "./report.js";
import { measureCopy, measureSync, streamSync } from "./sync.js";

const USAGE = `Usage: npm run bench:directory -- [options]

  --sizes SMALLER,LARGER  entries, in multiples of 1000 (default 100000,1000000)
  --profile FOLDER        write each server's CPU profile there
  --json                  print the report as JSON`;

const TOKENS = 1000;
const LARGE_GROUP = 50_000;
const WARM_UP_MESSAGES = 10;
const RATE_ROUNDS = 11;
const TURN = { seconds: 0.5, inFlight: 64 };

const ASSIGNMENTS = [
  { group: "case-submitters", roles: ["submitter"] },
  ...["case-reviewers", ...Object.values(GROUPS)].map((group) => ({ group, roles: ["reviewer"] })),
];

async function benchmark(rig, sizes) {
  const workload = createWorkload(await signTokens(TOKENS));
  const calls = workload.questions.map(authorizeCall);
  console.error("Encoding the entries");
  const messages = encodePeople(workload, sizes[1]);
  const warmUp = ({ client }) => runChecked({ client, calls, ...TURN, atLeast: calls.length });
  const start = async () => {
    const replica = await startReplica(rig, workload, ASSIGNMENTS);
    // A cold start would weigh more on the smaller sync, and flatter the larger.
    await streamSync(replica, messages.slice(0, WARM_UP_MESSAGES), "added", { dryRun: true });
    await warmUp(replica);
    return replica;
  };
  console.error("Starting the servers");
  const [empty, smaller, larger] = [await start(), await start(), await start()];

  console.error("Syncing the smaller directory");
  const syncs = {
    smaller: await measureSync(smaller, messages.slice(0, sizes[0] / PER_MESSAGE), "added", calls),
  };
  const copySeconds = await measureCopy(smaller, sizes[0]);
  console.error(
    `That took ${syncs.smaller.seconds.toFixed(1)} s, and COPY ${copySeconds.toFixed(2)} s. ` +
      "Syncing the larger",
  );
  syncs.larger = await measureSync(larger, messages, "added", calls);
  console.error(`That took ${syncs.larger.seconds.toFixed(1)} s. Syncing it again`);
  syncs.again = await measureSync(larger, messages, "unchanged", calls);

  console.error("Comparing decision rates");
  for (const replica of [empty, larger]) {
    await warmUp(replica);
  }
  const rateOf =
    ({ client }) =>
    async () => {
      const { answers, seconds } = await runChecked({ client, calls, ...TURN });
      return answers / seconds;
    };
  const [emptyRate, largerRate] = await takeTurns(RATE_ROUNDS, [empty, larger].map(rateOf));
  const memory = larger.memory();

  console.error("Changing memberships");
  const members = Math.min(LARGE_GROUP, sizes[1]);
  const [syncSmaller, syncLarger] = await measureSyncedChange([smaller, larger], workload);
  const [scimSmaller, scimLarger, scimLargeGroup] = await measureScimChange(
    [smaller, larger],
    workload,
    members,
  );

  return {
    machine: { cpu: cpus()[0]?.model, node: process.versions.node },
    sizes,
    members,
    copySeconds,
    syncs,
    rates: { empty: emptyRate, larger: largerRate },
    memory,
    changeMs: { syncSmaller, syncLarger, scimSmaller, scimLarger, scimLargeGroup },
  };
}

function parseSizes(text) {
  const sizes = text.split(",").map(Number);
  if (
    sizes.length === 2 &&
    sizes[0] < sizes[1] &&
    sizes.every((size) => size > 0 && size % PER_MESSAGE === 0)
  ) {
    return sizes;
  }
  throw new Error(
    `--sizes takes two multiples of ${PER_MESSAGE}, the smaller first, as in 10000,100000.`,
  );
}

try {
  const { values } = parseArgs({
    options: {
      sizes: { type: "string", default: "100000,1000000" },
      profile: { type: "string" },
      json: { type: "boolean" },
      help: { type: "boolean" },
    },
  });
  if (values.help) {
    console.log(USAGE);
  } else {
    const sizes = parseSizes(values.sizes);
    const rig = new Rig(values);
    const figures = await benchmark(rig, sizes).finally(() => rig.stop());
    const report = { ...figures, targets: checkTargets(figures) };
    console.log(values.json ? JSON.stringify(report, null, 2) : `\n${formatReport(report)}`);
  }
} catch (error) {
  console.error(`Benchmark failed. ${error.message}`);
  process.exitCode = 1;
}
