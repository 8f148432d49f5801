import type { Metrics } from "../platform/metrics.js";
import type { Wire } from "./wire.js";

const PROBES_AT_ONCE = 32;
/** The longest that any call may last. */
export const LONGEST_CALL_MS = 3_600_000;

/** How long a call may take to arrive, and to finish. */
export interface Timeouts {
  bodyMs: number;
  callMs: number;
}

/** The timeouts of each kind of call. */
export const TIMEOUTS = {
  quick: { bodyMs: 10_000, callMs: 30_000 },
  slow: { bodyMs: 10_000, callMs: LONGEST_CALL_MS },
  bulk: { bodyMs: 120_000, callMs: LONGEST_CALL_MS },
  stream: { bodyMs: LONGEST_CALL_MS, callMs: LONGEST_CALL_MS },
} satisfies Record<string, Timeouts>;

/**
 * Who shares one allowance of calls, as far as the headers tell: a tenant, a gateway's connection,
 * or all other callers together.
 */
export type CallerGroup = string | object;

interface Slot {
  wire: Wire;
  group: { calls: number; key: CallerGroup };
  /** Seconds since the call began, counted by the sweep. */
  age: number;
  timeouts: Timeouts;
  index: number;
}

const SLOT = Symbol("slot");

type Lifetime = NodeJS.EventEmitter & { [SLOT]?: Slot };

/**
 * Limits the calls in flight, lets no one caller group have more than half of them, and ends calls
 * that stall.
 */
export class Admission {
  /**
   * The calls in flight. A Map would be simpler, but the tables that it discards as it grows keep
   * finished calls alive through young-generation collections.
   */
  readonly #slots: Slot[] = [];
  readonly #groups = new Map<CallerGroup, Slot["group"]>();
  readonly #timer = setInterval(() => this.#sweep(), 1000).unref();
  readonly #onClose: (this: Lifetime) => void;

  constructor(
    private readonly limit: number,
    private readonly metrics: Metrics,
  ) {
    metrics.gauge(
      "calls_in_flight",
      "Calls that have begun and are not finished.",
      [],
      () => [[[], this.#slots.length]],
      "sum",
    );
    const leave = (lifetime: Lifetime) => this.#leave(lifetime);
    // One listener for all calls: a closure for each would keep the call's memory until the next
    // full collection.
    this.#onClose = function () {
      leave(this);
    };
  }

  /** Admits a call, and counts it until it ends. False when there is no room. */
  enter(wire: Wire, key: CallerGroup, timeouts: Timeouts): boolean {
    const full = this.#slots.length >= this.limit;
    if (!full && (this.#groups.get(key)?.calls ?? 0) * 2 < this.limit) {
      return this.#slot(wire, key, timeouts);
    }
    this.metrics.shed.add(full ? "server_full" : "tenant_full", wire.http2 ? "2" : "1.1");
    return false;
  }

  /** Admits a health probe, from a small allowance that only probes use. */
  enterProbe(wire: Wire): boolean {
    return (
      (this.#groups.get(this)?.calls ?? 0) < PROBES_AT_ONCE &&
      this.#slot(wire, this, TIMEOUTS.quick)
    );
  }

  #slot(wire: Wire, key: CallerGroup, timeouts: Timeouts): true {
    let group = this.#groups.get(key);
    if (!group) {
      group = { calls: 0, key };
      this.#groups.set(key, group);
    }
    group.calls++;
    const lifetime: Lifetime = wire.lifetime;
    lifetime[SLOT] = { wire, group, age: 0, timeouts, index: this.#slots.length };
    this.#slots.push(lifetime[SLOT]);
    lifetime.on("close", this.#onClose);
    return true;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #leave(lifetime: Lifetime): void {
    const slot = lifetime[SLOT];
    if (!slot) {
      return;
    }
    lifetime[SLOT] = undefined;
    const last = this.#slots.pop() as Slot;
    if (last !== slot) {
      last.index = slot.index;
      this.#slots[slot.index] = last;
    }
    slot.group.calls--;
  }

  #sweep(): void {
    for (const { calls, key } of this.#groups.values()) {
      if (calls === 0) {
        this.#groups.delete(key);
      }
    }
    for (const slot of [...this.#slots]) {
      const limit = slot.wire.isReceived ? slot.timeouts.callMs : slot.timeouts.bodyMs;
      if (++slot.age * 1000 <= limit) {
        continue;
      }
      this.metrics.shed.add("stalled", slot.wire.http2 ? "2" : "1.1");
      slot.wire.abort();
      this.#leave(slot.wire.lifetime);
    }
  }
}
