// Policies and cases that look right and are not, through the built command.
import { expect, test } from "vitest";
import { spawnVerdict } from "../support/process.js";

const FILES = "../shared/faults/files";

async function run(...args) {
  const { code, stdout } = await spawnVerdict([...args, "--json"]).exited;
  return { code, ...JSON.parse(stdout) };
}

const runCases = (name, ...flags) =>
  run("test", "--config", `${FILES}/${name}.yaml`, `${FILES}/${name}.test.yaml`, ...flags);

test("each dead deny rule gets a warning with its line, and the file still loads", async () => {
  const file = `${FILES}/dead-deny-rules.yaml`;
  const warnings = [
    /yaml:10: .*"document:delete".*did you mean "documents:delete"/,
    /yaml:11: .*"contracter".*did you mean "contractor"/,
    /yaml:12: .*principal\.roles \(list\) is never equal/,
    /yaml:13: .*"users".*did you mean "user"/,
    /yaml:14: .*now \(timestamp\) is never equal/,
  ].map((words) => expect.stringMatching(words));
  const lenient = await run("validate", file);
  expect(lenient).toMatchObject({
    code: 0,
    valid: true,
    warnings: expect.arrayContaining(warnings),
  });
  expect(lenient.warnings).toHaveLength(warnings.length);
  expect((await run("validate", file, "--strict")).code).toBe(2);
  expect(await runCases("dead-deny-rules")).toMatchObject({
    code: 2,
    failed: 3,
    warnings: lenient.warnings,
  });
});

test("a denial that passes by accident gets a warning that names the reason", async () => {
  const warnings = [
    expect.stringMatching(/a misspelt property: .*a rule erred.*amount/),
    expect.stringMatching(/a numeric subject: .*credential was refused \(missing_claim\)/),
  ];
  expect(await runCases("vacuous")).toMatchObject({ code: 0, passed: 2, warnings });
  expect(await runCases("vacuous", "--strict")).toMatchObject({ code: 2, passed: 2, warnings });
});

test("a capital letter in an address does not let someone approve their own expense", async () => {
  const { code, cases } = await runCases("email-case", "--strict");
  expect([code, cases]).toMatchObject([
    0,
    [{ reason: "denied_by_rule", matched: "rule:not-your-own" }],
  ]);
});
