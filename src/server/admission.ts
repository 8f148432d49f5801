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
export type Party = string | object;

interface Seat {
  wire: Wire;
  party: { calls: number; key: Party };
  /** Seconds since the call began, counted by the sweep. */
  age: number;
  timeouts: Timeouts;
  index: number;
}

const SEAT = Symbol("seat");

type Ending = NodeJS.EventEmitter & { [SEAT]?: Seat };

/**
 * Limits the calls in flight, lets no one caller group have more than half of them, and ends calls
 * that stall.
 */
export class Admission {
  /**
   * The calls in flight. A Map would be simpler, but the tables that it discards as it grows keep
   * finished calls alive through young-generation collections.
   */
  readonly #seats: Seat[] = [];
  readonly #parties = new Map<Party, Seat["party"]>();
  readonly #timer = setInterval(() => this.#sweep(), 1000).unref();
  readonly #onClose: (this: Ending) => void;

  constructor(
    private readonly limit: number,
    private readonly metrics: Metrics,
  ) {
    metrics.gauge(
      "calls_in_flight",
      "Calls that have begun and are not finished.",
      [],
      () => [[[], this.#seats.length]],
      "sum",
    );
    const leave = (ending: Ending) => this.#leave(ending);
    // One listener for all calls: a closure for each would keep the call's memory until the next full collection.
    this.#onClose = function () {
      leave(this);
    };
  }

  /** Admits a call, and counts it until it ends. False when there is no room. */
  enter(wire: Wire, key: Party, timeouts: Timeouts): boolean {
    const full = this.#seats.length >= this.limit;
    if (!full && (this.#parties.get(key)?.calls ?? 0) * 2 < this.limit) {
      return this.#seat(wire, key, timeouts);
    }
    this.metrics.shedCall.add(full ? "server_full" : "tenant_full", wire.http2 ? "2" : "1.1");
    return false;
  }

  /** Admits a health probe, from a small allowance that only probes use. */
  enterAnyway(wire: Wire): boolean {
    return (
      (this.#parties.get(this)?.calls ?? 0) < PROBES_AT_ONCE &&
      this.#seat(wire, this, TIMEOUTS.quick)
    );
  }

  #seat(wire: Wire, key: Party, timeouts: Timeouts): true {
    let party = this.#parties.get(key);
    if (!party) {
      party = { calls: 0, key };
      this.#parties.set(key, party);
    }
    party.calls++;
    const ending: Ending = wire.ending;
    ending[SEAT] = { wire, party, age: 0, timeouts, index: this.#seats.length };
    this.#seats.push(ending[SEAT]);
    ending.on("close", this.#onClose);
    return true;
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #leave(ending: Ending): void {
    const seat = ending[SEAT];
    if (!seat) {
      return;
    }
    ending[SEAT] = undefined;
    const last = this.#seats.pop() as Seat;
    if (last !== seat) {
      last.index = seat.index;
      this.#seats[seat.index] = last;
    }
    seat.party.calls--;
  }

  #sweep(): void {
    for (const { calls, key } of this.#parties.values()) {
      if (calls === 0) {
        this.#parties.delete(key);
      }
    }
    for (const seat of [...this.#seats]) {
      const limit = seat.wire.arrived ? seat.timeouts.callMs : seat.timeouts.bodyMs;
      if (++seat.age * 1000 <= limit) {
        continue;
      }
      this.metrics.shedCall.add("stalled", seat.wire.http2 ? "2" : "1.1");
      seat.wire.abort();
      this.#leave(seat.wire.ending);
    }
  }
}
