// The results as text.
import { BYTES_PER_MB } from "./targets.js";

/** Below this share of its core, a server was waiting, and its rate understates it. */
const BUSY = 0.9;

const whole = (value) => Math.round(value).toLocaleString("en-US");
const percent = (share) => (share === undefined ? "-" : `${(share * 100).toFixed(0)}%`);
/** In a closed loop, latency only restates the rate. */
const pacedMs = (lane, percentile) => (lane.pacedAt ? lane.latencyMs[percentile].toFixed(2) : "-");

export function formatReport({ machine, options, release, workload, scenarios }) {
  const checked = scenarios
    .flatMap(({ lanes }) => lanes)
    .reduce((sum, lane) => sum + lane.answersChecked, 0);
  const setting = [
    `${machine.cpu}, Node ${machine.node}`,
    `Servers on core ${machine.serverCore}; ` +
      `load generator and PostgreSQL on core ${machine.generatorCore}`,
    `${whole(workload.tokens)} RS256 tokens signed; ` +
      `${percent(workload.denials)} of decisions are denials`,
    `${options.inFlight} calls in flight; ` +
      `medians of ${options.rounds} rounds of ${options.seconds} s`,
    `${whole(checked)} answers checked, none wrong`,
    ...(release ? [`The release is ${release}`] : []),
  ];
  return [setting.join("\n"), ...scenarios.map(formatScenario)].join("\n\n");
}

function formatScenario({ name, lanes, targets }) {
  const warnings = lanes
    .filter((lane) => !lane.pacedAt && lane.serverCpu < BUSY)
    .map(
      (lane) =>
        `Warning: ${lane.name} used ${percent(lane.serverCpu)} of its core, ` +
        "so something else held it back.",
    );
  const drops = lanes
    .filter((lane) => lane.rowsDropped > 0)
    .map(
      (lane) =>
        `Warning: ${lane.name} dropped ${whole(lane.rowsDropped)} rows of its decision log, ` +
        "which flatters its rate.",
    );
  return [[`# ${name}`], laneTable(lanes), targetTable(targets), [...warnings, ...drops]]
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join("\n"))
    .join("\n\n");
}

function laneTable(lanes) {
  return table(lanes, [
    ["Lane", "left", (lane) => lane.name],
    ["Decisions/s", "right", (lane) => whole(lane.rate)],
    [
      "Range",
      "right",
      (lane) => `${whole(Math.min(...lane.rates))}-${whole(Math.max(...lane.rates))}`,
    ],
    ["p99 ms", "right", (lane) => pacedMs(lane, "p99")],
    ["p99.9 ms", "right", (lane) => pacedMs(lane, "p999")],
    ["Server CPU", "right", (lane) => percent(lane.serverCpu)],
    ["Load CPU", "right", (lane) => percent(lane.generatorCpu)],
    ["Peak RSS", "right", (lane) => `${whole(lane.peakRssBytes / BYTES_PER_MB)} MB`],
    ["Token hits", "right", (lane) => percent(lane.cacheHitRates?.token)],
    ["Decision hits", "right", (lane) => percent(lane.cacheHitRates?.decision)],
    ["", "left", (lane) => lane.about],
  ]);
}

function targetTable(targets) {
  return table(targets, [
    ["Figure", "left", (target) => target.name],
    ["Measured", "right", ({ value, unit }) => `${value.toFixed(unit === "x" ? 2 : 0)} ${unit}`],
    ["Target", "left", (target) => target.goal ?? "-"],
    ["", "left", ({ met }) => (met === undefined ? "" : met ? "met" : "MISSED")],
  ]);
}

function table(rows, columns) {
  if (rows.length === 0) {
    return [];
  }
  const padded = columns.map(([heading, align, cell]) => {
    const cells = [heading, ...rows.map(cell)];
    const width = Math.max(...cells.map((text) => text.length));
    return cells.map((text) => (align === "left" ? text.padEnd(width) : text.padStart(width)));
  });
  const line = (i) => padded.map((cells) => cells[i]).join("  ");
  return padded[0].map((_, i) => line(i).trimEnd());
}
