const FIRST_MS = 250;
const LONGEST_MS = 5000;

/** Spaces out calls to something that is failing: each failure doubles the wait. */
export class Backoff {
  #failures = 0;
  #until = 0;

  /** How long until the next call may be made. */
  get waitMs(): number {
    return Math.max(0, this.#until - Date.now());
  }

  failed(): void {
    this.#until = Date.now() + Math.min(LONGEST_MS, FIRST_MS * 2 ** this.#failures++);
  }

  succeeded(): void {
    this.#failures = 0;
    this.#until = 0;
  }
}
