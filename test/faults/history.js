// What was asked and what was answered, and the one checker that holds it to the guarantees.
import { Code } from "@connectrpc/connect";

export class History {
  events = [];
  /**
   * The operations that may not fail just now. A call is held to this if it is so both at its start
   * and at its end.
   */
  mustAnswer = [];

  /**
   * Runs `call`, and returns the event: `about`, with either `ok` and the fields that the call
   * gave, or `error`.
   */
  async record(op, about, call) {
    const promised = this.mustAnswer;
    const event = { op, ...about };
    try {
      Object.assign(event, await call(), { ok: true });
    } catch (error) {
      // A system error as the cause means that the connection failed, and not that the server said
      // something.
      event.error = error.cause?.code ? "Disconnected" : (Code[error.code] ?? "Unknown");
      event.message = error.message;
    }
    event.required = promised === this.mustAnswer && promised.includes(op);
    this.events.push(event);
    return event;
  }

  count(op) {
    return this.events.filter((event) => event.ok && event.op === op).length;
  }
}

/**
 * Every broken guarantee in the events, as `{rule, event}`. A write that failed may or may not have
 * happened.
 */
export function violations(events) {
  const found = [];
  const rule = (name, suspects, broken) => {
    for (const event of suspects) {
      if (broken(event)) {
        found.push({ rule: name, event });
      }
    }
  };
  const answered = (op) => events.filter((event) => event.ok && event.op === op);
  const failures = events.filter((event) => !event.ok);
  const [decisions, syncs, lookups, inventories] = ["decide", "sync", "lookup", "inventory"].map(
    answered,
  );
  const revokedAt = new Map(answered("revoke").map(({ who, revision }) => [who, revision]));
  const targeted = new Set(events.filter(({ op }) => op === "revoke").map(({ who }) => who));

  rule("failed a call that it must answer", failures, ({ required }) => required);
  rule(
    "failed unclearly",
    failures,
    ({ error }) => !["Unavailable", "Disconnected"].includes(error),
  );
  rule(
    "answered below min_revision",
    decisions,
    ({ revision, minRevision }) => revision < minRevision,
  );
  rule(
    "allowed after a revocation",
    decisions,
    ({ who, allowed, revision, minRevision, last }) =>
      allowed &&
      revokedAt.has(who) &&
      (last || Math.max(revision, minRevision) >= revokedAt.get(who)),
  );
  rule(
    "denied without a revocation",
    decisions,
    ({ who, allowed, revision }) =>
      !allowed && (!targeted.has(who) || revision < revokedAt.get(who)),
  );

  // A sync gives every entry of its source the same, ever higher, generation.
  const generationAt = new Map(
    [...lookups, ...syncs].map(({ revision, generation }) => [revision, generation]),
  );
  rule(
    "showed half a sync",
    lookups,
    ({ revision, generation }) => generation !== generationAt.get(revision),
  );
  rule("showed a sync at the wrong revision", lookups, (lookup) =>
    syncs.some(({ revision, generation }) =>
      revision <= lookup.revision
        ? lookup.generation < generation
        : lookup.generation >= generation,
    ),
  );
  rule(
    "stored half a sync",
    inventories,
    ({ generations, missing }) => generations.length !== 1 || missing !== 0,
  );
  for (const { generations, audited } of inventories) {
    const rows = new Set(audited);
    const writes = [...syncs, ...answered("revoke"), ...answered("exchange")];
    const attempts = events.filter(({ op }) => op === "sync");
    rule("lost a sync", syncs, ({ generation }) => generation > Math.max(...generations));
    rule("lost an audit row", writes, ({ id }) => !rows.has(id));
    rule("parted a sync from its audit row", attempts, ({ id, generation }) =>
      rows.has(id) ? generation > Math.max(...generations) : generations.includes(generation),
    );
  }
  return found;
}
