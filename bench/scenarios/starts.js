// The ways to start a lane that several scenarios use. Lanes that are given the same `shared` name
// use one server.
import { decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
import { grpcClient } from "../../dist/src/cli/loadgen/grpc-client.js";
import { startCeiling } from "../servers/ceiling.js";
import { startCerbos } from "../servers/cerbos.js";
import { CHECK_RESOURCES, checkResourcesCall } from "../servers/cerbos-calls.js";
import { startVerdict } from "../servers/verdict.js";
import { authorizeCall, fixedGrant } from "../servers/verdict-calls.js";

export const verdict =
  ({ settings, flags, shared } = {}) =>
  async (rig, workload) => {
    const start = () => startVerdict(rig, workload, settings, flags);
    const server = await (shared ? rig.once(shared, start) : start());
    return {
      server,
      client: decisionClient(server.port, server.key),
      calls: workload.questions.map(authorizeCall),
    };
  };

export const cerbos = (batchSize) => async (rig, workload) => {
  const server = await rig.once("cerbos", () => startCerbos(rig, workload));
  const batches = batchSize
    ? workload.batchesOf(batchSize)
    : workload.questions.map((question) => [question]);
  return {
    server,
    client: grpcClient({ port: server.port, path: CHECK_RESOURCES }),
    calls: batches.map(checkResourcesCall),
  };
};

export async function ceiling(rig, workload) {
  const { reply, check } = fixedGrant(workload.users[1]);
  const server = await rig.once("ceiling", () => startCeiling(rig, reply));
  const calls = workload.questions.map((question) => ({ ...authorizeCall(question), check }));
  return { server, client: decisionClient(server.port, "unchecked"), calls };
}
