// The load tool's HTTP/2 client: calls per second of the generator's own processor time.
import { AUTHORIZE } from "../../dist/src/cli/loadgen/decision-calls.js";
import { runChecked } from "../load.js";
import { ceiling } from "../scenarios/starts.js";
import { compare, interleave, ownCpuSeconds } from "./compare.js";
import { nodeHttp2Client } from "./library/http2-client.js";

const ROUNDS = 9;

/** Both clients call the fixed-reply server, the fastest that the generator has to keep busy. */
export async function compareClients(rig, workload, { rounds = ROUNDS, inFlight }) {
  console.error("Clients");
  const { server, client, calls } = await ceiling(rig, workload);
  const callsPerCpuSecond = (client) => async () => {
    const before = ownCpuSeconds();
    const plan = { client, calls, inFlight, seconds: 0, atLeast: calls.length };
    const { answers } = await runChecked(plan);
    return answers / (ownCpuSeconds() - before);
  };
  const { ours, theirs } = await interleave(rounds, {
    ours: callsPerCpuSecond(client),
    theirs: callsPerCpuSecond(nodeHttp2Client(server.port, "unchecked", AUTHORIZE)),
  });
  await rig.stopServers();
  return [compare({ name: "HTTP/2 client against node:http2", unit: "calls/s" }, ours, theirs)];
}
