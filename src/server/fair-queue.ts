import { ensure } from "../platform/collections.js";
import type { CallerGroup } from "./admission.js";

const SLICE_MS = 5;

/**
 * Runs long jobs round-robin by caller group, and yields to the event loop in between, so that one
 * caller's backlog delays nobody else.
 */
export class FairQueue {
  readonly #queues = new Map<CallerGroup, (() => void)[]>();

  add(group: CallerGroup, job: () => void): void {
    if (this.#queues.size === 0) {
      setImmediate(this.#run);
    }
    ensure(this.#queues, group, () => []).push(job);
  }

  readonly #run = () => {
    const until = performance.now() + SLICE_MS;
    // A group that is put back goes last in the map, where this loop meets it again.
    for (const [group, jobs] of this.#queues) {
      jobs.shift()?.();
      this.#queues.delete(group);
      if (jobs.length > 0) {
        this.#queues.set(group, jobs);
      }
      if (performance.now() > until) {
        break;
      }
    }
    if (this.#queues.size > 0) {
      setImmediate(this.#run);
    }
  };
}
