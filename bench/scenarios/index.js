// A scenario is `{name, lanes, targets}`, and with `onlyByName` stays out of the default run.
// Those with the same `group` can be chosen together by that name.
//
// A lane is one server under one load: `{name, about, start(rig, workload)}`. `start` gives
// `{server, client, calls}`, or `{server, run(seconds, inFlight)}` to count its own work and
// resolve to `{answers, seconds}`. A lane may also have:
//   tokens            how many its workload has, when not 10,000
//   needs             lanes that it is measured against, which may be another scenario's
//   pace(rateOf)      a fixed rate, from the rates of lanes that have none
//   decisionsPerCall  for batches
//   countsRows        compares the decision log's rows with the decisions answered
// A scenario's lanes and those that they need take turns in the same rounds. Its targets may name
// only these.
import { authorize, batches, latency, newTokens } from "./authorize.js";
import { crossCheck } from "./cross-check.js";
import { exchange } from "./exchange.js";
import { gateways } from "./gateways.js";
import { release } from "./release.js";
import { cache, logging, size } from "./variants.js";

export const scenarios = [
  authorize,
  newTokens,
  batches,
  latency,
  size,
  logging,
  cache,
  gateways,
  exchange,
  ...release,
  crossCheck,
];
