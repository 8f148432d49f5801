import { LRUCache } from "lru-cache";

/** Token buckets, for failed attempts. Only a failure ever asks, so a stranger's failures cannot stop the right secret. */
export class Throttle {
  readonly #fullAt = new LRUCache<string, number>({ max: 10_000 });

  constructor(
    private readonly burst: number,
    private readonly refillMs: number,
  ) {}

  /** Counts one failure, and says whether there have been too many. */
  exceeded(key: string): boolean {
    const now = Date.now();
    const fullAt = Math.max(now, this.#fullAt.get(key) ?? 0) + this.refillMs;
    if (fullAt - now > this.burst * this.refillMs) {
      return true;
    }
    this.#fullAt.set(key, fullAt);
    return false;
  }
}
