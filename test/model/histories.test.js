// Random histories of writes on two real replicas. After each write, every way in must agree with a
// naive model of the manual, and the server's answers must obey two laws. A failure is shrunk, and
// printed as a numbered history.
//
//   MODEL_RUNS    histories for each mix of writes; `npm run test:model` is the long form
//   MODEL_STEPS   the most writes in a history
//   MODEL_SEED    another seed
//   MODEL_CHECKS  some of `model,taking-away,exchange`, to see what each finds alone
import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { CHECKS, histories, runHistory } from "./history.js";
import { startRig } from "./rig.js";
import { WAYS_IN } from "./ways-in.js";
import { MIXES, WRITES } from "./writes/index.js";

const RUNS = Number(process.env.MODEL_RUNS ?? 6);
const STEPS = Number(process.env.MODEL_STEPS ?? 40);
const SEED = Number(process.env.MODEL_SEED ?? 1);
const checks = process.env.MODEL_CHECKS?.split(",") ?? CHECKS;
/** Past this, a failure is reported as far as it has shrunk. */
const SHRINK_MILLISECONDS = 120_000;
const TIMEOUT = 2 * SHRINK_MILLISECONDS + RUNS * STEPS * 500;
const MOST_EXTRA_HISTORIES = 30;

const exercised = new Set();
const count = (what) => exercised.add(what);

let rig;
beforeAll(async () => {
  expect(CHECKS, "MODEL_CHECKS").toEqual(expect.arrayContaining(checks));
  rig = await startRig();
});
afterAll(() => rig?.close());

async function expectNoBreach(mix, { seed, numRuns }) {
  let shrinkUntil = Infinity;
  const property = fc.asyncProperty(histories(mix, STEPS), async (steps) => {
    if (performance.now() > shrinkUntil) {
      return;
    }
    try {
      await runHistory(rig, steps, { checks, count });
    } catch (error) {
      shrinkUntil = Math.min(shrinkUntil, performance.now() + SHRINK_MILLISECONDS);
      throw error;
    }
  });
  const result = await fc.check(property, { seed, numRuns, unbiased: true });
  if (result.failed) {
    const where = `History ${result.numRuns} of the seed ${seed}, shrunk ${result.numShrinks} times`;
    throw new Error(`${where}:\n\n${result.errorInstance.message}`, {
      cause: result.errorInstance.cause,
    });
  }
}

test.each(Object.keys(MIXES))(
  "no history of writes to %s gives a wrong answer",
  { timeout: TIMEOUT },
  (mix) => expectNoBreach(MIXES[mix], { seed: SEED, numRuns: RUNS }),
);

test("the histories make every write, and meet allows and denials at every way in", {
  timeout: TIMEOUT,
}, async () => {
  const kinds = ["vouched", "apiKey", "providerToken", "session", "clientToken", "exchanged"];
  const reasons = [
    ...["granted", "no_grant", "denied_by_rule", "scope_exceeded", "sub_tenant_mismatch"],
    ...["principal_disabled", "principal_unknown", "sub_tenant_unknown"],
    ...["token_revoked", "token_expired", "issuer_unknown", "credential_rejected"],
  ];
  const wanted = [
    ...Object.keys(WRITES).map((name) => `write: ${name}`),
    ...[...Object.keys(WAYS_IN), ...kinds].flatMap((name) => [
      `${name}: allowed`,
      `${name}: denied`,
    ]),
    ...reasons.map((reason) => `reason: ${reason}`),
    "law: taking away",
  ];
  const missing = () => wanted.filter((what) => !exercised.has(what));

  // A few histories can miss a rare write by chance. Further ones favour it, in the narrowest mix
  // that has it.
  for (let extra = 1; extra <= MOST_EXTRA_HISTORIES && missing().length > 0; extra++) {
    const hasNotRun = (name) => !exercised.has(`write: ${name}`);
    const mix = Object.values(MIXES).find((each) => Object.keys(each).some(hasNotRun)) ?? WRITES;
    const weighted = Object.entries(mix).map(([name, write]) => [
      name,
      hasNotRun(name) ? { ...write, weight: 8 } : write,
    ]);
    await expectNoBreach(Object.fromEntries(weighted), { seed: SEED + extra, numRuns: 1 });
  }
  expect(missing()).toEqual([]);
});
