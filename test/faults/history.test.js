import { Code, ConnectError } from "@connectrpc/connect";
import { expect, test } from "vitest";
import { History, violations } from "./history.js";

const GOOD = [
  { op: "sync", id: "s1", generation: 1, revision: 2 },
  { op: "decide", who: "ann", allowed: true, revision: 2, minRevision: 0 },
  { op: "revoke", id: "r", who: "ann", revision: 3 },
  { op: "decide", who: "ann", allowed: false, revision: 3, minRevision: 3 },
  { op: "exchange", id: "x" },
  { op: "sync", id: "s2", generation: 2, revision: 4 },
  { op: "lookup", generation: 2, revision: 4 },
  { op: "sync", id: "s3", generation: 3, ok: false, error: "Disconnected" },
  { op: "lookup", generation: 2, revision: 5 },
  { op: "inventory", generations: [2], missing: 0, audited: ["s1", "s2", "r", "x"] },
].map((event) => ({ ok: true, ...event }));

test("a sound history passes", () => expect(violations(GOOD)).toEqual([]));

test.each([
  ["allowed after a revocation", 3, { allowed: true }],
  ["allowed after a revocation", 1, { last: true }],
  ["answered below min_revision", 3, { minRevision: 4 }],
  ["denied without a revocation", 1, { allowed: false }],
  ["denied without a revocation", 3, { who: "bob" }],
  ["showed half a sync", 8, { revision: 4, generation: 3 }],
  ["showed a sync at the wrong revision", 8, { generation: 1 }],
  ["showed a sync at the wrong revision", 8, { revision: 3 }],
  ["stored half a sync", 9, { generations: [2, 3] }],
  ["stored half a sync", 9, { missing: 1 }],
  ["lost a sync", 9, { generations: [1] }],
  ["lost an audit row", 9, { audited: ["s1", "s2", "r"] }],
  ["parted a sync from its audit row", 9, { generations: [3] }],
  ["parted a sync from its audit row", 9, { audited: ["s1", "s2", "s3", "r", "x"] }],
  ["failed unclearly", 7, { error: "Internal" }],
  ["failed a call that it must answer", 7, { required: true }],
])("the checker finds that the server %s (event %i as %j)", (rule, index, change) => {
  expect(
    violations(GOOD.with(index, { ...GOOD[index], ...change })).map((each) => each.rule),
  ).toContain(rule);
});

test("a recorded failure reaches the checker", async () => {
  const history = new History();
  history.mustAnswer = ["decide"];
  await history.record("decide", {}, () => Promise.reject(new ConnectError("", Code.Internal)));
  expect(violations(history.events)).toHaveLength(2);
});
