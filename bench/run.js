// `npm run bench`: Verdict, its peer, its last release and the runtime's ceiling, on the same core
// in one run.
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { buildOf } from "../scripts/release/build.js";
import { pinnedReleases } from "../test/release/fixture.js";
import { formatChart } from "./chart.js";
import { measure } from "./measure.js";
import { parseOptions, usage } from "./options.js";
import { formatReport } from "./report.js";
import { Rig } from "./rig.js";
import { scenarios } from "./scenarios/index.js";
import { checkTargets } from "./targets.js";
import { createWorkload, LIVE_TOKENS, signTokens } from "./workload.js";

const tokensOf = (lane) => lane.tokens ?? LIVE_TOKENS;

/**
 * Each scenario has the core to itself: V8 shrinks the heap of a server that waits long for its
 * turn, which slows it.
 */
async function benchmark(chosen, { release = pinnedReleases().at(-1).commit, ...options }) {
  // First, so that a release that cannot be built stops the run before anything is measured.
  const releasedBuild = chosen.some(({ group }) => group === "release")
    ? buildOf(release)
    : undefined;
  const sizes = [...new Set(chosen.flatMap(({ lanes }) => lanes.map(tokensOf)))];
  console.error("Signing the tokens");
  // Before the rig confines this process to one core.
  const signed = await signTokens(Math.max(...sizes));
  const workloads = new Map(sizes.map((size) => [size, createWorkload(signed, size)]));
  const rig = new Rig({ ...options, releasedBuild });
  try {
    const results = [];
    for (const scenario of chosen) {
      results.push(await runScenario(scenario, rig, workloads, options));
    }

    const { serverCore, generatorCore } = rig;
    const { questions } = workloads.get(sizes[0]);
    const denials = questions.filter((question) => !question.allowed).length / questions.length;
    return {
      machine: { cpu: cpus()[0]?.model, node: process.versions.node, serverCore, generatorCore },
      options,
      release: releasedBuild && release,
      workload: { tokens: signed.users.length, denials },
      scenarios: results,
    };
  } finally {
    await rig.stop();
  }
}

async function runScenario({ name, lanes, targets }, rig, workloads, options) {
  const started = [];
  for (const lane of lanes) {
    console.error(`Starting ${lane.name}`);
    started.push({ ...lane, ...(await lane.start(rig, workloads.get(tokensOf(lane)))) });
  }
  const results = await measure(started, options);
  await rig.stopServers();
  return { name, lanes: results, targets: checkTargets(targets, results) };
}

try {
  const { chosen, json, help, chart, ...options } = parseOptions(process.argv.slice(2), scenarios);
  if (help) {
    console.log(usage(scenarios));
  } else {
    const report = await benchmark(chosen, options);
    console.log(json ? JSON.stringify(report, null, 2) : `\n${formatReport(report)}`);
    if (chart) {
      writeFileSync(chart, formatChart(report));
    }
  }
} catch (error) {
  console.error(`Benchmark failed. ${error.message}`);
  process.exitCode = 1;
}
