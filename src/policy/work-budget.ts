const SLOW_MS = 1;
const BURST_MS = 250;
const SHARE = 0.25;
/**
 * Reading the processor's clock is a slow system call, so one reading serves all the work that starts soon after it.
 * An older reading can only understate the work, by as much as its age.
 */
const READING_LASTS_MS = { afterSlowWork: 0.5, otherwise: 20 };
const AFTER_SLOW_WORK_MS = 1000;

const reading = { at: -Infinity, cpuMs: 0 };
let readOftenUntil = 0;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Marks the start of synchronous work, for `workedSince`. */
export function startWork(): number {
  const now = performance.now();
  const lastsMs =
    now < readOftenUntil ? READING_LASTS_MS.afterSlowWork : READING_LASTS_MS.otherwise;
  if (now - reading.at > lastsMs) {
    reading.cpuMs = cpuMs();
    reading.at = now;
  }
  return now;
}

/** Milliseconds of work. Time spent waiting for a processor is left out: a busy machine must not change an answer. */
export function workedSince(startedAt: number): number {
  const elapsed = performance.now() - startedAt;
  if (elapsed <= SLOW_MS) {
    return elapsed;
  }
  readOftenUntil = startedAt + elapsed + AFTER_SLOW_WORK_MS;
  return Math.min(elapsed, cpuMs() - reading.cpuMs - (startedAt - reading.at));
}

/**
 * The time that one tenant may spend on slow work: a quarter of the process's, and a quarter of a second at once.
 * Work that takes about as long as any other call is not counted, so ordinary traffic never runs into it.
 */
export class WorkBudget {
  /** When all that has been spent will have been earned back, on the monotonic clock. */
  #repaidAt = 0;

  get exhausted(): boolean {
    return this.#repaidAt - performance.now() > BURST_MS / SHARE;
  }

  /** Counts the work since `startWork`, and says whether it was slow. */
  charge(startedAt: number): boolean {
    const ms = workedSince(startedAt);
    if (ms <= SLOW_MS) {
      return false;
    }
    // Capped, so that one long garbage collection cannot spend it all.
    this.#repaidAt =
      Math.max(this.#repaidAt, performance.now()) + Math.min(ms, BURST_MS / 2) / SHARE;
    return true;
  }
}
