// The command line.
import { parseArgs } from "node:util";

const IN_FLIGHT = 64;

function describeScenario({ name, lanes, onlyByName }) {
  const note = onlyByName ? " (only when named)" : "";
  return `Scenario ${name}${note}: ${lanes.map((lane) => lane.name).join(", ")}`;
}

export function usage(scenarios) {
  return `Usage: npm run bench -- [options]

  --seconds N   Length of the warm-up and of each round, per lane (default 2)
  --rounds N    Rounds to take the median of (default 5)
  --only A,B    Run only these scenarios or lanes, and the lanes that they are measured against
                "release" names the three scenarios that compare with the released build
  --release REF The build that those compare with: a commit or a built checkout
                (default: the last pinned release)
  --chart FILE  Write the comparisons with Cerbos as an SVG bar chart
  --profile DIR Write a CPU profile of each Verdict lane there
  --json        Print the results as JSON (add --silent before the -- to keep npm quiet)

A wrong or failed answer exits with 1. A missed target is reported, and exits with 0.

${scenarios.map(describeScenario).join("\n")}`;
}

export function parseOptions(args, scenarios) {
  const { values } = parseArgs({
    args,
    options: {
      seconds: { type: "string", default: "2" },
      rounds: { type: "string", default: "5" },
      only: { type: "string" },
      release: { type: "string" },
      profile: { type: "string" },
      chart: { type: "string" },
      json: { type: "boolean" },
      help: { type: "boolean" },
    },
  });
  const seconds = Number(values.seconds);
  if (!(seconds >= 0.1 && seconds <= 600)) {
    throw new Error("--seconds must be from 0.1 to 600.");
  }
  const rounds = Number(values.rounds);
  if (!(Number.isInteger(rounds) && rounds >= 1 && rounds <= 100)) {
    throw new Error("--rounds must be a whole number from 1 to 100.");
  }
  const chosen = choose(
    scenarios,
    values.only?.split(",") ??
      scenarios.filter((scenario) => !scenario.onlyByName).map((scenario) => scenario.name),
  );
  return {
    seconds,
    rounds,
    inFlight: IN_FLIGHT,
    chosen,
    release: values.release,
    profile: values.profile,
    chart: values.chart,
    json: values.json,
    help: values.help,
  };
}

/** The scenarios that the names touch, each with only the named lanes and those that they need. */
function choose(scenarios, given) {
  const names = given.flatMap((name) => {
    const members = scenarios.filter(({ group }) => group === name);
    return members.length > 0 ? members.map((scenario) => scenario.name) : [name];
  });
  const all = scenarios.flatMap((scenario) => scenario.lanes);
  const unknown = names.find(
    (name) => ![...scenarios, ...all].some((known) => known.name === name),
  );
  if (unknown !== undefined) {
    throw new Error(`--only: no scenario or lane is named "${unknown}". See --help.`);
  }
  return scenarios.flatMap((scenario) => {
    const named = scenario.lanes.filter(
      (lane) => names.includes(scenario.name) || names.includes(lane.name),
    );
    const wanted = new Set(named.flatMap((lane) => [lane.name, ...(lane.needs ?? [])]));
    return named.length > 0
      ? [{ ...scenario, lanes: all.filter((lane) => wanted.has(lane.name)) }]
      : [];
  });
}
