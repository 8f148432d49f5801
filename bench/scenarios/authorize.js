// Authorize over gRPC with a conditional rule, beside Cerbos and the runtime's ceiling.
import { BATCH_AUTHORIZE, decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
import { DEFAULTS } from "../../dist/src/server/settings.js";
import { CERBOS_VERSION } from "../servers/cerbos.js";
import { startVerdict } from "../servers/verdict.js";
import { batchAuthorizeCall } from "../servers/verdict-calls.js";
import {
  generatorKeepsUp,
  latencyAtMost,
  noTokenHits,
  peakRssUnder,
  rateAtLeast,
} from "../targets.js";
import { ceiling, cerbos, verdict } from "./starts.js";

const CERBOS = `Cerbos ${CERBOS_VERSION}`;
const BATCH = 50;

export const authorize = {
  name: "authorize",
  lanes: [
    {
      name: "verdict",
      about: "10,000 live tokens, a conditional rule",
      start: verdict({ shared: "verdict" }),
    },
    { name: "cerbos", about: `${CERBOS}; the same tokens and rule`, start: cerbos() },
    { name: "ceiling", about: "node:http2 with a fixed reply", start: ceiling },
  ],
  targets: [
    rateAtLeast("verdict", "cerbos", 6),
    rateAtLeast("verdict", "ceiling", 0.75),
    peakRssUnder("verdict", 250),
    ...generatorKeepsUp("ceiling"),
  ],
};

/** In a cycle longer than the cache, each token has been evicted by the time it comes again. */
export const unseen = { tokens: DEFAULTS.tokenCache + 2000 };

export const newTokens = {
  name: "new-tokens",
  lanes: [
    { name: "verdict-new-tokens", about: "Every token new", ...unseen, start: verdict() },
    { name: "cerbos-new-tokens", about: `${CERBOS}; the same`, ...unseen, start: cerbos() },
  ],
  targets: [
    rateAtLeast("verdict-new-tokens", "cerbos-new-tokens", 2),
    noTokenHits("verdict-new-tokens"),
    peakRssUnder("verdict-new-tokens", 250),
  ],
};

async function verdictBatches(rig, workload) {
  const server = await startVerdict(rig, workload);
  const calls = workload.batchesOf(BATCH).map(batchAuthorizeCall);
  return { server, client: decisionClient(server.port, server.key, BATCH_AUTHORIZE), calls };
}

const batched = { tokens: 1000, decisionsPerCall: BATCH };

export const batches = {
  name: "batches",
  lanes: [
    {
      name: "verdict-batch",
      about: `Batches of ${BATCH}; 1,000 tokens`,
      ...batched,
      start: verdictBatches,
    },
    { name: "cerbos-batch", about: `${CERBOS}; the same`, ...batched, start: cerbos(BATCH) },
  ],
  targets: [rateAtLeast("verdict-batch", "cerbos-batch", 5)],
};

const paced = { needs: ["cerbos"], pace: (rateOf) => 0.6 * rateOf("cerbos") };

export const latency = {
  name: "latency",
  lanes: [
    {
      name: "verdict-paced",
      about: "At 60% of Cerbos's top rate",
      ...paced,
      start: verdict({ shared: "verdict" }),
    },
    { name: "cerbos-paced", about: `${CERBOS}; the same`, ...paced, start: cerbos() },
  ],
  targets: ["p99", "p999"].map((percentile) =>
    latencyAtMost("verdict-paced", "cerbos-paced", percentile, 0.5),
  ),
};
