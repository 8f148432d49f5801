// The codec and the condition shortcut: whole calls, per second of the server's processor time.
import { BATCH_AUTHORIZE, decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
import { runChecked } from "../load.js";
import { drainLog } from "../measure.js";
import { envoyLoad, routes } from "../scenarios/gateways.js";
import { startVerdict } from "../servers/verdict.js";
import { authorizeCall, batchAuthorizeCall } from "../servers/verdict-calls.js";
import { exactCpuSeconds } from "../usage.js";
import { compare, interleave } from "./compare.js";
import { flagsFor } from "./swap.js";

const BATCH = 50;
const BATCHES = 1000;
/**
 * A turn sends this share of the calls. Many short turns cancel more noise than a few long ones.
 */
const SHARE_PER_TURN = 1 / 4;
const ROUNDS = 31;

/** What the build is compared with. The last is the build again, which shows the noise. */
const OTHERS = [
  { name: "Codec against @bufbuild/protobuf", way: "protobuf" },
  { name: "Condition shortcut against @bufbuild/cel", way: "cel" },
  { name: "The build against itself" },
];

/** Each load gives a server's client, and its calls. */
const LOADS = {
  Authorize: (server, { questions }) => ({
    client: decisionClient(server.port, server.key),
    calls: questions.map(authorizeCall),
  }),
  [`batches of ${BATCH}`]: (server, workload) => ({
    client: decisionClient(server.port, server.key, BATCH_AUTHORIZE),
    calls: workload.batchesOf(BATCH).slice(0, BATCHES).map(batchAuthorizeCall),
  }),
  "Envoy's Check": envoyLoad,
};

export async function compareServers(rig, workload, { rounds = ROUNDS, inFlight }) {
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
      sides[name] = await warmUp(server, { ...load(server, workload), inFlight, seconds: 0 });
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

/** Fills the server's caches, and gives a function that takes one turn and resolves to its rate. */
async function warmUp(server, plan) {
  await runChecked({ ...plan, atLeast: 2 * plan.calls.length });
  await drainLog(server, 0);
  let from = 0;
  return async () => {
    const before = exactCpuSeconds(server.pid);
    const atLeast = plan.calls.length * SHARE_PER_TURN;
    const { answers } = await runChecked({ ...plan, from, atLeast });
    from += answers;
    // Writing the denials to the decision log is part of their cost.
    await drainLog(server, 0);
    return answers / (exactCpuSeconds(server.pid) - before);
  };
}
