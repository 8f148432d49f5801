// A run's result as figures, and as text.
import type { Histogram } from "node:perf_hooks";
import type { Reasons } from "./decision-calls.js";
import type { Result } from "./run.js";

const BAR_WIDTH = 40;

/** The percentiles that reports show, in milliseconds. */
export function percentiles(latency: Histogram) {
  const at = (percent: number) => latency.percentile(percent) / 1000;
  return { p50: at(50), p90: at(90), p99: at(99), p999: at(99.9), max: at(100) };
}

/** Counts latencies in buckets whose bounds double, starting at the first that is not empty. */
function buckets(latency: Histogram): { up_to_ms: number; count: number }[] {
  const found = [];
  for (let bound = 125, below = 0; below < latency.count; bound *= 2) {
    const count = countUpTo(latency, bound) - below;
    below += count;
    if (below > 0) {
      found.push({ up_to_ms: bound / 1000, count });
    }
  }
  return found;
}

/** The histogram gives only the value at a rank, so the rank of a value is found by bisection. */
function countUpTo(latency: Histogram, bound: number): number {
  let [low, high] = [0, latency.count];
  while (low < high) {
    const rank = Math.ceil((low + high) / 2);
    if (latency.percentile(((rank - 0.25) / latency.count) * 100) <= bound) {
      low = rank;
    } else {
      high = rank - 1;
    }
  }
  return low;
}

/** A run's figures, in the form that `verdict load --json` prints. */
export function summarise({ latency, ...counts }: Result, reasons: Reasons) {
  const decisions = [...reasons.values()].reduce((sum, count) => sum + count, 0);
  return {
    ...counts,
    calls_per_second: counts.answers / counts.seconds,
    decisions_per_second: decisions / counts.seconds,
    reasons: Object.fromEntries(reasons),
    latency_ms: latency.count > 0 ? percentiles(latency) : undefined,
    histogram: buckets(latency),
  };
}

const whole = (value: number) => Math.round(value).toLocaleString("en-US");

/** The figures as text, with a bar chart of the latencies. */
export function formatSummary(summary: ReturnType<typeof summarise>): string {
  const {
    answers,
    wrong,
    refused,
    failed,
    unanswered,
    seconds,
    histogram,
    latency_ms: ms,
  } = summary;
  const reasons = Object.entries(summary.reasons).map(
    ([reason, count]) => `${reason} ${whole(count)}`,
  );
  const lines = [
    `Rate     ${whole(summary.calls_per_second)} calls/s, ` +
      `${whole(summary.decisions_per_second)} decisions/s, over ${seconds.toFixed(1)} s`,
    `Calls    ${whole(answers)} answered, ${whole(refused)} refused as unavailable, ` +
      `${whole(wrong)} wrong, ${whole(failed)} failed, ${whole(unanswered)} unanswered`,
    `Reasons  ${reasons.join(", ") || "none"}`,
  ];
  if (!ms) {
    return lines.join("\n");
  }
  const figures = Object.entries(ms).map(
    ([name, value]) => `${name.replace("999", "99.9")} ${value.toFixed(2)} ms`,
  );
  const most = Math.max(...histogram.map(({ count }) => count));
  const bars = histogram.map(({ up_to_ms, count }) =>
    [
      `<= ${up_to_ms} ms`.padStart(14),
      whole(count).padStart(11),
      "#".repeat(Math.ceil((count / most) * BAR_WIDTH)),
    ]
      .join(" ")
      .trimEnd(),
  );
  return [...lines, `Latency  ${figures.join(", ")}`, "", ...bars].join("\n");
}
