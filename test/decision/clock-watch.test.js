import { setImmediate as settle } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { COMPONENT_PREFIX } from "../../src/authn/issued-tokens/component.js";
import { ClockWatch } from "../../src/decision/clock-watch.js";

const NOW = Date.UTC(2030, 0);
const mappings = new Map([
  ["corp", { config: {} }],
  ["loose", { config: { clockSkewSeconds: 600 } }],
]);

/** `doubt` shows the watch a token that is dated `ahead` milliseconds from now. */
function startWatch() {
  const write = vi.fn(async () => {});
  const watch = new ClockWatch({ write }, { warn() {}, debug() {} });
  const doubt = ({
    tenant = "t",
    realm = "default",
    provider = "corp",
    ahead = 5000,
    now = NOW,
  } = {}) =>
    watch.observe(
      { tenant, config: {}, identityConfig: { mappings } },
      { realm, provider },
      now + ahead,
      now,
    );
  return { write, doubt };
}

test.each([
  [{ ahead: 999 }, 0],
  [{ ahead: 1000 }, 60_000],
  [{ provider: "loose" }, 600_000],
  [{ provider: `${COMPONENT_PREFIX}edge` }, 300_000],
])("a token with %j may be %i ms older than it says", (token, expected) => {
  expect(startWatch().doubt(token)).toBe(expected);
});

test("a stored sighting ends the doubt for an hour, and only for its tenant, realm and skew", async () => {
  const { write, doubt } = startWatch();
  expect([doubt(), doubt()]).toEqual([60_000, 60_000]);
  expect(write).toHaveBeenCalledTimes(1);
  await settle();
  expect(doubt({ now: NOW + 3_599_999 })).toBe(0);
  for (const other of [
    { tenant: "u" },
    { realm: "staff" },
    { provider: "loose" },
    { now: NOW + 3_600_000 },
  ]) {
    expect(doubt(other)).toBeGreaterThan(0);
  }
});

test("a sighting that could not be stored keeps the doubt, and is tried again", async () => {
  const { write, doubt } = startWatch();
  write.mockRejectedValueOnce(new Error("the database is down"));
  doubt();
  await settle();
  expect(doubt()).toBe(60_000);
  expect(write).toHaveBeenCalledTimes(2);
});
