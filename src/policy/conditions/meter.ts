import { exhausted } from "../../platform/errors.js";
import { startWork, workedSince } from "../work-budget.js";

const MOST_STEPS = 20_000;
const LONGEST_MS = 100;
const ITEMS_PER_STEP = 100;
/** The size of the largest value that a condition may build, in characters, bytes or items. */
const LARGEST_VALUE = 8_000_000;

/** The message for a condition that does too much work. Code checks `meter.over` instead. */
export const OVER_LIMIT =
  `it does more than the limit of ${MOST_STEPS} steps, ` + `or takes over ${LONGEST_MS} ms`;

/** Counts the work of the one condition that is being evaluated. */
export const meter = {
  steps: 0,
  startedAt: 0,
  /** Whether the first half of the time limit has been used. */
  halfSpent: false,

  start(startedAt: number): void {
    this.steps = 0;
    this.startedAt = startedAt;
    this.halfSpent = false;
  },

  /**
   * Counts steps, and throws once the limit is passed. CEL's `||` and `&&` can swallow that error,
   * so check `over` after the evaluation.
   */
  spend(steps: number): void {
    this.steps += steps;
    // Time is limited too, because one step can be long, such as a search in a long list.
    if (
      performance.now() - this.startedAt > LONGEST_MS / 2 &&
      workedSince(this.startedAt) > LONGEST_MS / 2
    ) {
      // The time limit is used up in two halves, so that one pause for garbage collection, however
      // long, cannot exceed it.
      if (this.halfSpent) {
        this.steps = Infinity;
      }
      this.halfSpent = true;
      this.startedAt = startWork();
    }
    if (this.over) {
      throw exhausted(OVER_LIMIT);
    }
  },

  /** Counts a pass over a list or a text. An item costs far less than a turn of a CEL loop. */
  spendOnItems(count: number): void {
    this.spend(count / ITEMS_PER_STEP);
  },

  get over(): boolean {
    return this.steps > MOST_STEPS;
  },
};

/**
 * Refuses to build a huge value: with `cel.bind` or `map`, a few steps can double one many times.
 */
export function checkSize(size: number): void {
  if (size > LARGEST_VALUE) {
    throw exhausted(`it builds a value longer than the limit of ${LARGEST_VALUE}`);
  }
}
