// Figures drawn from the lanes' results. Each names the lanes it needs, and is left out when one
// did not run.
import { median } from "./statistics.js";

export const BYTES_PER_MB = 1e6;

/** A comparison that is reported without a goal. */
export function rateRatio(lane, baseline) {
  return {
    name: `${lane} / ${baseline}`,
    unit: "x",
    lanes: [lane, baseline],
    measure: (ours, theirs) => ours.rate / theirs.rate,
  };
}

export function rateAtLeast(lane, baseline, ratio) {
  return {
    ...rateRatio(lane, baseline),
    goal: `at least ${ratio} x`,
    isMet: (value) => value >= ratio,
  };
}

/**
 * The median of the rounds' own ratios. Two turns of one round share the machine's slow spells,
 * which so cancel.
 */
export function roundRatioAtLeast(lane, baseline, ratio) {
  return {
    ...rateAtLeast(lane, baseline, ratio),
    measure(ours, theirs) {
      // As logarithms, or with an even number of rounds a half and a double would average to more
      // than 1.
      const logRatios = ours.rates.map((rate, round) => Math.log(rate / theirs.rates[round]));
      return Math.exp(median(logRatios));
    },
  };
}

export function peakRssUnder(lane, megabytes) {
  return {
    name: `${lane} peak RSS`,
    unit: "MB",
    lanes: [lane],
    measure: (result) => result.peakRssBytes / BYTES_PER_MB,
    goal: `under ${megabytes} MB`,
    isMet: (value) => value < megabytes,
  };
}

export function latencyAtMost(lane, baseline, percentile, ratio) {
  return {
    name: `${lane} / ${baseline}, ${percentile.replace("999", "99.9")}`,
    unit: "x",
    lanes: [lane, baseline],
    measure: (ours, theirs) => ours.latencyMs[percentile] / theirs.latencyMs[percentile],
    goal: `at most ${ratio} x`,
    isMet: (value) => value <= ratio,
  };
}

const figure = (lane, name, unit, measure, goal, isMet) => ({
  name: `${lane} ${name}`,
  unit,
  lanes: [lane],
  measure,
  goal,
  isMet,
});
const none = (lane, name, unit, measure) =>
  figure(lane, name, unit, measure, "0", (value) => value === 0);

export const noTokenHits = (lane) =>
  none(lane, "token cache hits", "%", (result) => result.cacheHitRates.token * 100);

export const everyDecisionLogged = (lane) => [
  none(lane, "dropped, by its counter", "rows", (result) => result.rowsDropped),
  none(lane, "missing from the table", "rows", (result) => result.rowsMissing),
];

/**
 * The generator is not the limit when the fastest server is busy and the generator has time to
 * spare.
 */
export const generatorKeepsUp = (lane) => [
  figure(
    lane,
    "server CPU",
    "%",
    (result) => result.serverCpu * 100,
    "at least 90 %",
    (value) => value >= 90,
  ),
  figure(
    lane,
    "generator CPU",
    "%",
    (result) => result.generatorCpu * 100,
    "under 70 %",
    (value) => value < 70,
  ),
];

/** Each target's figure, and whether it meets its goal. */
export function checkTargets(targets, results) {
  return targets.flatMap(({ name, unit, lanes, measure, goal, isMet }) => {
    const inputs = lanes.map((lane) => results.find((result) => result.name === lane));
    if (inputs.includes(undefined)) {
      return [];
    }
    const value = measure(...inputs);
    return [{ name, value, unit, goal, met: isMet?.(value) }];
  });
}
