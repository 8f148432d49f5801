import { existsSync, readFileSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { expect, test } from "vitest";
import { runCases } from "../../src/cli/run-cases.js";
import { useFolder } from "../support/folder.js";
import { spawnVerdict } from "../support/process.js";

const file = useFolder();
const run = (args, env) => spawnVerdict(args, env).exited;

test("init writes a file that validates with its secrets, and never overwrites", async () => {
  expect((await run(["init", file("new"), "--tenant", "007"])).code).toBe(0);
  const [config, env] = [file("new/verdict.yaml"), file("new/verdict.env")];
  const secrets = readFileSync(env, "utf8");
  expect(statSync(env).mode & 0o777).toBe(0o600);
  expect(
    existsSync(resolve(file("new"), /\$schema=(.*)/.exec(readFileSync(config, "utf8"))[1])),
  ).toBe(true);
  const variables = Object.fromEntries(
    [...secrets.matchAll(/^(\w+)=(.*)$/gm)].map((found) => found.slice(1)),
  );
  const { stdout } = await run(["validate", config, "--json"], variables);
  expect(JSON.parse(stdout)).toEqual({ valid: true, tenants: ["007"], errors: [], warnings: [] });
  expect(await run(["init", file("new")])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("exists"),
  });
  expect(readFileSync(env, "utf8")).toBe(secrets);
});

test("validate gives errors, warnings and exit codes", async () => {
  const config = file("v.yaml", 'tenants:\n  a:\n    clients: {c: {secret: "${KEY}"}}\n');
  const refused = await run(["validate", config, "--json"]);
  expect([refused.code, JSON.parse(refused.stdout).errors]).toEqual([
    1,
    [expect.stringMatching(/v\.yaml:3.*KEY/)],
  ]);
  const warned = await run(["validate", config, "--no-secrets", "--strict"]);
  expect(warned).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/warning: .*denies everything/),
  });
});

test("test passes the example with no secrets, and shows the steps of a failure", async () => {
  const args = ["test", "--config", "examples/cases.yaml", "examples/cases.test.yaml"];
  const wrong = file(
    "wrong.yaml",
    "env: {ISSUER: 'https://a.example'}\ncases:\n- {subject: bo, action: x, expect: allow}",
  );
  const { code, stdout } = await run([...args, wrong]);
  expect(stdout).toMatch(
    /wrong\.yaml:3\): expected allow, got deny no_grant.*=> +FAILED.*5 passed, 1 failed/s,
  );
  expect(code).toBe(2);
});

const corp = {
  type: "jwt",
  issuer: "i",
  audiences: ["a"],
  secret: "${file:none}",
  algorithms: ["HS256"],
};
const config = file("c.json", {
  tenants: {
    a: {
      authorization: { type: "default_rbac" },
      providers: { corp },
      assignments: [{ group: "staff", scopes: ["read"] }],
      rules: [
        {
          name: "small",
          effect: "allow",
          scopes: ["pay"],
          when: "resource.properties.sum < 10 && context.ok",
        },
        {
          name: "early",
          effect: "allow",
          scopes: ["old"],
          when: 'now < timestamp("2001-01-01T00:00:00Z")',
        },
      ],
    },
  },
});
const passes = async (text, options) =>
  (await runCases(file("t.yaml", `cases: [{${text}}]`), { config, ...options }))[0].passed;
const STAFF = "sub: bo, groups: [staff]";

test.each([
  [`claims: {${STAFF}, iss: i, aud: a}, action: read, expect: allow`, true],
  [`claims: {${STAFF}, iss: other}, action: read, reason: issuer_unknown`, true],
  [`claims: {${STAFF}, aud: other}, action: read, reason: audience_mismatch`, true],
  [
    `claims: {${STAFF}}, action: read, reason: no_grant, directory: [{external_id: bo}, {external_id: x, groups: staff}]`,
    true,
  ],
  [
    "subject: bo, action: pay, resource: {properties: {sum: 5}}, context: {ok: true}, expect: allow",
    true,
  ],
  ["subject: bo, action: old, now: 2000-01-01T00:00:00Z, expect: allow", true],
  [`claims: {${STAFF}}, action: read, expect: deny`, false],
  [`claims: {${STAFF}}, action: read, expect: allow, matched: "rule:small"`, false],
  ["subject: bo, action: read, expect: deny, reason: deny_all", false],
])("the case %s passes: %s", async (text, passed) => expect(await passes(text)).toBe(passed));

test("cases run under a plug-in and a process-wide block", async () => {
  const authorizationConfig =
    '{"type": "custom", "module": "m", "class_name": "Moods", "timeout_ms": 10000}';
  const options = { authorizationConfig, plugin: ["m=test/policy/plugins/moods.js"] };
  expect(await passes("subject: bo, action: later, expect: allow", options)).toBe(true);
});

test.each([
  ["subject: bo, action: x", /needs expect/],
  ["subject: bo, action: x, expect: deny, resorce: {}", /t\.yaml:1.*did you mean "resource"/],
  ["action: x, expect: deny", /one of subject and claims/],
  ["subject: bo, action: x, reason: no_grnt", /"no_grant"/],
  ["subject: bo, action: x, expect: deny, tenant: b", /set tenant/],
  ["claims: {sub: bo}, provider: b, action: x, expect: deny", /no enabled provider b/],
])("the case %s is refused", (text, message) => expect(passes(text)).rejects.toThrow(message));
