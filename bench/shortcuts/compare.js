// Rounds in which the sides take turns, and the ratios between them.
import { median, percentile } from "../statistics.js";

/**
 * Runs each side once in every round, starting with another each time, after a round of warm-up.
 * `sides` maps names to functions. The result maps the same names to what each round gave.
 */
export async function interleave(rounds, sides) {
  const names = Object.keys(sides);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (let step = 0; step < names.length; step++) {
      const name = names[(round + step) % names.length];
      const result = await sides[name]();
      if (round > 0) {
        results[name].push(result);
      }
    }
  }
  return results;
}

/**
 * One line of the report, from each side's figure in each round. A gain above 1 means that ours is
 * better. It is taken within each round, since two turns of a round share the machine's slow
 * spells.
 */
export function compare({ name, unit, lessIsBetter = false }, ours, theirs) {
  const gains = ours.map((our, round) =>
    lessIsBetter ? theirs[round] / our : our / theirs[round],
  );
  return {
    name,
    unit,
    ours: median(ours),
    theirs: median(theirs),
    gain: Math.exp(median(gains.map(Math.log))),
    quartiles: gains.length > 1 ? [percentile(gains, 0.25), percentile(gains, 0.75)] : undefined,
  };
}

/** The processor time that this process has used, on all of its threads. */
export function ownCpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}
