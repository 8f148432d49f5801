import { afterAll, describe, expect, test } from "vitest";
import { runCases } from "../../src/cli/run-cases.js";
import { ADMIN_TOKEN } from "../support/clients.js";
import { useFolder } from "../support/folder.js";
import { spawnVerdict } from "../support/process.js";
import { startVerdict } from "../support/server.js";

const file = useFolder();
const run = (args, env) => spawnVerdict(args, env).exited;

const limit = { claims: { scopes: "scp" }, token_scopes: "limit" };
const sound = {
  authorization: { type: "default_rbac" },
  actions: ["pay", "read"],
  providers: {
    corp: { type: "oidc", issuer: "https://login.example.com", audiences: ["a"], ...limit },
  },
  assignments: [{ subject: "bo", scopes: ["read"] }],
  rules: [
    { name: "small", effect: "allow", scopes: ["pay"], when: "resource.properties.sum < 10" },
    { name: "secret", effect: "deny", scopes: ["read"], when: "resource.properties.secret" },
  ],
};
const doubtful = {
  ...sound,
  rules: [{ name: "dead", effect: "deny", scopes: ["pay"], when: "false" }],
};
const config = file("c.json", {
  tenants: { a: sound, closed: { authorization: { type: "deny_all" } } },
});
const casesIn = (text, name = "t.yaml") => file(name, `tenant: a\ncases: [{${text}}]`);

describe("a case that passes", () => {
  const warningsOf = async (text) => {
    const [{ passed, warnings }] = await runCases(casesIn(text), { config });
    expect(passed).toBe(true);
    return warnings;
  };

  test.each([
    [
      "subject: bo, action: pay, resource: {properties: {smu: 50}}",
      "no_grant",
      /a rule erred.*"small".*sum/,
    ],
    ["subject: bo, action: read", "rule_error", /a rule erred.*"secret"/],
    ["claims: {sub: 7}, action: pay", "missing_claim", /credential was refused.*not text/],
    ["claims: {sub: bo, aud: other}, action: pay", "audience_mismatch", /credential was refused/],
    [
      "subject: {id: bo, sub_tenant: x}, action: pay",
      "sub_tenant_unknown",
      /credential was refused/,
    ],
    [
      "claims: {sub: bo}, action: pay, resource: {properties: {sum: 5}}",
      "no_grant",
      /token lacks the scope/,
    ],
    [
      "claims: {sub: bo, act: {sub: gone}}, action: pay, directory: [{external_id: gone, disabled: true}]",
      "principal_disabled",
      /credential was refused.*actor "gone"/,
    ],
    ["subject: bo, action: pay, tenant: closed", "deny_all", /denies everything/],
  ])("by accident gets a warning, unless it names the reason: %s", async (text, reason, words) => {
    const warnings = await warningsOf(`${text}, expect: deny`);
    expect(warnings).toEqual([expect.stringMatching(words)]);
    expect(warnings[0]).toContain(`reason: ${reason}`);
    expect(await warningsOf(`${text}, expect: deny, reason: ${reason}`)).toEqual([]);
  });

  test.each([
    ["subject: {id: bo, realm: defualt}, action: pay, reason: no_grant", /did you mean "default"/],
    ["subject: bo, action: pya, reason: no_grant", /not in actions; did you mean "pay"/],
    [
      "subject: bo, action: read, reason: rule_error, now: 2030-02-30T00:00:00Z",
      /a day that does not exist/,
    ],
  ])("on a mistake of its own gets a warning: %s", async (text, words) => {
    expect(await warningsOf(text)).toEqual([expect.stringMatching(words)]);
  });

  test.each([
    "subject: bo, action: pay, resource: {properties: {sum: 50}}, expect: deny, now: 2032-02-29T23:00:00-05:00",
    "subject: bo, action: pay, resource: {properties: {sum: 5}}, expect: allow",
    "subject: bo, action: read, resource: {properties: {secret: true}}, expect: deny",
  ])("on its merits gets none: %s", async (text) => expect(await warningsOf(text)).toEqual([]));
});

test("test prints the warnings of cases and of the configuration, and --strict fails on either", async () => {
  const vacuous = casesIn("subject: bo, action: read, expect: deny", "vacuous.yaml");
  const named = casesIn("subject: bo, action: pay, reason: no_grant", "named.yaml");
  const dead = file("dead.json", { tenants: { a: doubtful } });
  const [lenient, ofCase, ofConfig, clean] = await Promise.all([
    run(["test", "--config", config, vacuous]),
    run(["test", "--config", config, vacuous, "--strict", "--json"]),
    run(["test", "--config", dead, named, "--strict"]),
    run(["test", "--config", config, named, "--strict"]),
  ]);
  expect(lenient).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/warning: .*vacuous\.yaml:2.*rule_error/),
  });
  expect([ofCase.code, JSON.parse(ofCase.stdout).warnings.length]).toEqual([2, 1]);
  expect(ofConfig).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/warning: .*dead\.json.*never true/),
  });
  expect(clean.code).toBe(0);
});

test("under a process-wide block, a rule is checked against the block's roles", async () => {
  const roles = file("roles.json", { roles: { clerk: { scopes: ["pay"] } } });
  const authorizationConfig = JSON.stringify({
    type: "default_rbac",
    role_to_scope_definitions_path: roles,
  });
  const rules = [
    { name: "r", effect: "deny", scopes: ["pay"], when: '"clerk" in principal.roles' },
  ];
  const options = { config: file("bare.json", { tenants: { a: { rules } } }), authorizationConfig };
  const warnings = new Set();
  await runCases(casesIn("subject: bo, action: pay, expect: deny"), options, warnings);
  expect([...warnings]).toEqual([]);
});

describe("apply --strict", async () => {
  const server = await startVerdict({ a: sound });
  afterAll(() => server.close());
  const both = file("both.json", { tenants: { good: sound, bad: doubtful } });
  const apply = (...args) =>
    run(["apply", both, ...args], { VERDICT_URL: server.url, VERDICT_KEY: ADMIN_TOKEN });
  const stored = (tenant) => server.admin.getConfig({ tenant });

  test("stores nothing while a tenant that it would send has a warning", async () => {
    expect(await apply("--strict")).toMatchObject({
      code: 2,
      stdout: expect.stringMatching(/never true.*Nothing/s),
    });
    await expect(stored("good")).rejects.toThrow(/not_found/);
    expect((await apply("--strict", "--tenant", "good")).code).toBe(0);
    await expect(stored("bad")).rejects.toThrow(/not_found/);
    expect((await apply()).code).toBe(0);
    expect((await stored("bad")).config.tenants.bad.rules).toHaveLength(1);
  });
});
