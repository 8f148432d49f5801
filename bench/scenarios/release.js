// Authorize beside the released build. Each scenario is one workload, in which the two builds take
// turns.
import { decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
import { listCallers, OWN_CASES, startVerdict } from "../servers/verdict.js";
import { authorizeCall, recusalCall } from "../servers/verdict-calls.js";
import { noTokenHits, roundRatioAtLeast } from "../targets.js";
import { unseen } from "./authorize.js";

const LEAST_RATIO = 0.95;

const RECUSAL = {
  name: "recusal",
  effect: "deny",
  scopes: ["cases:read"],
  when: "resource.properties.recused == principal.subject",
};

async function unlisted(rig, workload, build) {
  const server = await startVerdict(rig, workload, {}, [], build);
  return {
    server,
    client: decisionClient(server.port, server.key),
    calls: workload.questions.map(authorizeCall),
  };
}

async function listed(rig, workload, build) {
  // With `required`, a caller whom the directory did not match would get a wrong answer, and fail
  // the run.
  const settings = { rules: [OWN_CASES, RECUSAL], directory: { required: true } };
  const server = await startVerdict(rig, workload, settings, [], build);
  await listCallers(server, workload);
  return {
    server,
    client: decisionClient(server.port, server.key),
    calls: workload.questions.map(recusalCall),
  };
}

function againstRelease(name, { start, ...lane }, moreTargets = []) {
  const current = `current-${name}`;
  const released = `released-${name}`;
  return {
    name: `release-${name}`,
    group: "release",
    lanes: [
      { ...lane, name: current, needs: [released], start },
      {
        ...lane,
        name: released,
        about: "The release; the same",
        start: (rig, workload) => start(rig, workload, rig.releasedBuild),
      },
    ],
    targets: [roundRatioAtLeast(current, released, LEAST_RATIO), ...moreTargets],
  };
}

export const release = [
  againstRelease("live", { about: "10,000 live tokens, a conditional rule", start: unlisted }),
  againstRelease("new", { about: "Every token new", ...unseen, start: unlisted }, [
    noTokenHits("current-new"),
    noTokenHits("released-new"),
  ]),
  againstRelease("listed", {
    about: "Callers in the directory; a deny rule on principal.subject",
    start: listed,
  }),
];
