// The codec and the condition shortcut: whole calls, per second of the server's processor time.
import { BATCH_AUTHORIZE, decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
import { runChecked } from "../load.js";
import { drainLog } from "../measure.js";
import { envoyLoad, routes } from "../scenarios/gateways.js";
import { startVerdict } from "../servers/verdict.js";
import { authorizeCall, batchAuthorizeCall } from "../servers/verdict-calls.js";
import { cpuSeconds } from "../usage.js";
import { compare, interleave } from "./compare.js";
import { flagsFor } from "./swap.js";

const BATCH = 50;
const BATCHES_PER_TURN = 1000;

/** What the build is compared with. The last is the build again, which shows the noise. */
const OTHERS = [
  { name: "Codec against @bufbuild/protobuf", way: "protobuf" },
  { name: "Condition shortcut against @bufbuild/cel", way: "cel" },
  { name: "The build against itself" },
];

/** Each load gives a server's client, and the calls of one turn. */
const LOADS = {
  Authorize: (server, { questions }) => ({
    client: decisionClient(server.port, server.key),
    calls: questions.map(authorizeCall),
  }),
  [`batches of ${BATCH}`]: (server, workload) => ({
    client: decisionClient(server.port, server.key, BATCH_AUTHORIZE),
    calls: workload.batchesOf(BATCH).slice(0, BATCHES_PER_TURN).map(batchAuthorizeCall),
  }),
  "Envoy's Check": envoyLoad,
};

export async function compareServers(rig, workload, { rounds, inFlight }) {
  const servers = new Map();
  for (const { name, way } of [{ name: "ours" }, ...OTHERS]) {
    rig.nodeFlags = flagsFor(way);
    servers.set(name, await startVerdict(rig, workload, { routes: routes(10) }));
  }
  const rows = [];
  for (const [loadName, load] of Object.entries(LOADS)) {
    console.error(`Servers: ${loadName}`);
    const sides = {};
    for (const [name, server] of servers) {
      const plan = { ...load(server, workload), inFlight };
      sides[name] = () => callsPerCpuSecond(server, plan);
      // An extra turn of warm-up, since the very first one finds no token in the cache.
      await sides[name]();
    }
    const rates = await interleave(rounds, sides);
    for (const { name } of OTHERS) {
      rows.push(
        compare({ name: `${name}: ${loadName}`, unit: "calls/s" }, rates.ours, rates[name]),
      );
    }
  }
  await rig.stopServers();
  return rows.sort((a, b) => a.name.localeCompare(b.name));
}

/** Sends every call once. The time includes writing the denials to the decision log. */
async function callsPerCpuSecond(server, plan) {
  const before = cpuSeconds(server.pid);
  const { answers } = await runChecked({ ...plan, seconds: 0, atLeast: plan.calls.length });
  await drainLog(server, 0);
  return answers / (cpuSeconds(server.pid) - before);
}
