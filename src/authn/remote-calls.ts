import { LRUCache } from "lru-cache";
import type { Eventually } from "../platform/async.js";
import { messageOf, VerdictError } from "../platform/errors.js";
import { LIMITS } from "../platform/limits.js";
import { Refusal } from "../platform/refusal.js";
import { Backoff } from "./backoff.js";
import type { VerifierContext } from "./verifier.js";

const REFUSAL_CACHE_MS = 2000;
const CACHED = 5000;
const QUEUED = 1000;
/** One credential that trips a provider up must not shut everyone out. */
const FAILURES_BEFORE_BACKOFF = 3;

/** Thrown by a call whose provider said when to come back. */
export class RetryLater extends VerdictError {
  constructor(readonly waitMs: number) {
    super("upstream_failure", `it asked for a pause of ${Math.ceil(waitMs / 1000)} seconds`);
  }
}

/** Keeps one provider's calls from hurting it, or anything else: shared, cached, capped, and spaced out while it fails. */
export class RemoteCalls<T extends { holds(now: number): boolean }> {
  readonly #inFlight = new Map<string, Promise<T | Refusal>>();
  readonly #cache = new LRUCache<string, { result: T | Refusal; at: number }>({
    maxSize: CACHED,
    sizeCalculation: () => 1,
  });
  readonly #backoff = new Backoff();
  readonly #queue = new Set<() => void>();
  #running = 0;
  #failures = 0;
  #lastFailure = "";
  /** Apart from the backoff, which a call that was already under way ends by succeeding. */
  #pausedUntil = 0;

  constructor(
    private readonly context: VerifierContext,
    private readonly maxConcurrent = 32,
  ) {}

  /** `call` returns a refusal for a "no", and throws for an outage. `key` must not be the credential itself. */
  run(key: string, call: () => Promise<T | Refusal>): Eventually<T | Refusal> {
    const now = Date.now();
    const cached = this.#cache.get(key);
    if (
      cached &&
      (cached.result instanceof Refusal
        ? now < cached.at + REFUSAL_CACHE_MS
        : cached.result.holds(now))
    ) {
      return cached.result;
    }
    const shared = this.#inFlight.get(key);
    if (shared) {
      return shared;
    }
    if (this.#resting) {
      return this.#outage(this.#lastFailure);
    }
    if (this.#queue.size >= QUEUED) {
      return this.#outage("too many calls are waiting for it");
    }
    const started = this.#attempt(key, call).finally(() => this.#inFlight.delete(key));
    this.#inFlight.set(key, started);
    return started;
  }

  async #attempt(key: string, call: () => Promise<T | Refusal>): Promise<T | Refusal> {
    const { tenant, provider, log, metrics } = this.context;
    if (!(await this.#turn())) {
      return this.#outage("too many calls are waiting for it");
    }
    try {
      if (this.#resting) {
        return this.#outage(this.#lastFailure);
      }
      const result = await call();
      this.#cache.set(key, { result, at: Date.now() });
      this.#failures = 0;
      this.#backoff.succeeded();
      metrics.providerCalls.add(tenant, "ok");
      return result;
    } catch (error) {
      if (this.#failures++ === 0) {
        log.warn({ tenant, provider, error }, "a provider is unavailable");
      }
      if (error instanceof RetryLater) {
        this.#pausedUntil = Math.max(this.#pausedUntil, Date.now() + error.waitMs);
      }
      if (this.#failures >= FAILURES_BEFORE_BACKOFF && this.#backoff.waitMs === 0) {
        this.#backoff.failed();
      }
      metrics.providerCalls.add(tenant, "failed");
      this.#lastFailure = messageOf(error);
      return this.#outage(this.#lastFailure);
    } finally {
      const [next] = this.#queue;
      if (next) {
        next();
      } else {
        this.#running--;
      }
    }
  }

  get #resting(): boolean {
    return this.#backoff.waitMs > 0 || Date.now() < this.#pausedUntil;
  }

  #turn(): Eventually<boolean> {
    if (this.#running < this.maxConcurrent) {
      return ++this.#running > 0;
    }
    return new Promise((resolve) => {
      const leave = (served: boolean) => {
        clearTimeout(timer);
        this.#queue.delete(take);
        resolve(served);
      };
      const take = () => leave(true);
      const timer = setTimeout(leave, LIMITS.providerReplyMs, false);
      this.#queue.add(take);
    });
  }

  #outage(cause: string): Refusal {
    return new Refusal(
      "provider_unavailable",
      `The provider "${this.context.provider}" is unavailable: ${cause}.`,
    );
  }
}
