import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, expect, test } from "vitest";
import { createLog } from "../../../src/platform/log.js";
import { startPlugins } from "../../../src/policy/plugins/host.js";
import { casesTenant } from "../../support/cases.js";
import { bearer, keyOf, vouched } from "../../support/clients.js";
import { useFolder } from "../../support/folder.js";
import { GATEWAYS, withToken } from "../../support/gateways.js";
import { startVerdict } from "../../support/server.js";
import { newSigner } from "../../support/tokens.js";

const file = useFolder();
const signer = await newSigner();
const token = await signer.sign({ sub: "sam" });
const MOODS = { type: "custom", module: "moods", class_name: "Moods", timeout_ms: 10_000 };
const tenant = (authorization, more) =>
  casesTenant(signer.provider(), {
    authorization: { ...MOODS, ...authorization },
    rules: [{ name: "frozen", effect: "deny", scopes: ["*"], when: 'resource.id == "frozen"' }],
    routes: ["yes", "no", "throws", "guards"].map((action) => ({ path: `/${action}`, action })),
    ...more,
  });
let server;
const configure = (...changes) => server.apply({ acme: tenant(...changes) });
const ask = (action, more) => server.api.authorize({ credential: bearer(token), action, ...more });

beforeAll(async () => {
  const plugin = [
    "moods=test/policy/plugins/moods.js",
    "entitlements=examples/plugin/entitlements.js",
  ];
  server = await startVerdict({ acme: tenant() }, { plugin });
});
afterAll(() => server.close());

test.each([
  ["yes", "granted"],
  ["later", "granted"],
  ["no", "no_grant"],
  ...["truthy", "truthy-inside", "null", "nothing", "throws", "exits", "crashes"].map((each) => [
    each,
    "rule_error",
  ]),
])("a plug-in's %s is %s, and it goes on deciding", async (action, reason) => {
  expect(await ask(action)).toMatchObject({
    allowed: reason === "granted",
    reason,
    matched: "plugin:Moods",
  });
  expect((await ask("yes")).allowed).toBe(true);
});

test.each(["hangs", "loops"])("one that %s denies, and recovers", async (action) => {
  await configure({ timeout_ms: 50 });
  expect(await ask(action)).toMatchObject({
    reason: "rule_error",
    message: expect.stringContaining("50 ms"),
  });
  await configure();
  await expect.poll(async () => (await ask("yes")).allowed, { timeout: 20_000 }).toBe(true);
});

test("it gets the question and the current options", async () => {
  for (const level of ["1", "2"]) {
    await configure({ options: { level } });
    const question = { resource: { id: "7", properties: { n: 1 } }, context: { ip: "::1" } };
    const seen = JSON.parse((await ask("echo", question)).message);
    expect(seen).toMatchObject({ tenant: "acme", options: { level }, subject: "sam", ...question });
  }
});

test("the credential, the directory and the deny rules come first", async () => {
  expect((await ask("yes", { resource: { id: "frozen" } })).reason).toBe("denied_by_rule");
  expect((await ask("yes", { credential: bearer("junk") })).reason).toBe("token_malformed");
  await server.api.directorySync({ entries: [{ externalId: "gone", disabled: true }] });
  expect((await ask("yes", { credential: vouched("gone") })).reason).toBe("principal_disabled");
});

test("batches, gateways, AuthZEN and Explain wait for it", async () => {
  const actions = ["yes", "no", "throws"];
  const reasons = ["granted", "no_grant", "rule_error"];
  const checks = actions.map((action) => ({ action }));
  const { results } = await server.api.batchAuthorize({ credential: bearer(token), checks });
  expect(results.map(({ reason }) => reason)).toEqual(reasons);

  for (const [i, action] of [...actions.entries(), ...actions.entries()]) {
    const headers = {
      authorization: `Bearer ${token}`,
      "x-forwarded-method": "GET",
      "x-forwarded-uri": `/${action}`,
    };
    const reply = await fetch(`${server.url}/t/acme/gateway/forward`, { headers });
    expect([reply.ok, reply.headers.get("x-auth-reason")]).toEqual([i === 0, reasons[i]]);
    expect((await server.api.explain({ credential: bearer(token), action })).decision.reason).toBe(
      reasons[i],
    );
  }

  const reply = await fetch(`${server.url}/t/acme/access/v1/evaluations`, {
    method: "POST",
    headers: { "x-api-key": keyOf("gateway"), "content-type": "application/json" },
    body: JSON.stringify({
      subject: { type: "user", id: "sam" },
      resource: { type: "case", id: "1" },
      evaluations: actions.map((name) => ({ action: { name } })),
    }),
  });
  expect((await reply.json()).evaluations.map(({ decision }) => decision)).toEqual([
    true,
    false,
    false,
  ]);
});

test("an issued token is held to what it was issued with, and to the plug-in", async () => {
  const exchange = async (more) =>
    bearer((await server.api.exchangeToken({ subjectToken: token, ...more })).accessToken);
  const [whole, narrow] = [await exchange(), await exchange({ scopes: ["yes"] })];
  const reason = async (credential, action) => (await ask(action, { credential })).reason;
  expect([await reason(whole, "later"), await reason(whole, "no")]).toEqual([
    "granted",
    "no_grant",
  ]);
  expect([await reason(narrow, "yes"), await reason(narrow, "later")]).toEqual([
    "granted",
    "scope_exceeded",
  ]);
});

test("only the server's modules and their classes can be named", async () => {
  await expect(configure({ module: "test/policy/plugins/moods.js" })).rejects.toThrow(
    /module: is not one that the server/,
  );
  await expect(configure({ class_name: "Other" })).rejects.toThrow(/class_name.*Moods/);
});

test("the refusal of an unknown module names none of the server's", async () => {
  const { rawMessage } = await configure({ module: "other" }).catch((error) => error);
  expect(rawMessage).toContain("--plugin");
  expect(rawMessage).not.toMatch(/moods|entitlements/);
});

test.each(["reads", "imports"])(
  "when one %s a missing file, only the log has the path",
  async (action) => {
    const { reason, message } = await ask(action);
    expect(reason).toBe("rule_error");
    expect(message).toMatch(/ENOENT|Cannot find module/);
    expect(message).not.toMatch(/plugins|missing\./);
    const { error, stack } = server.logs.findLast(({ plugin }) => plugin === "moods");
    expect(error).toContain("plugins/missing.js");
    expect(stack).toMatch(/\n +at /);
  },
);

test("one that reads an unreadable address denies, and one that does not is unaffected", async () => {
  const reason = async (path, source) =>
    (
      await GATEWAYS.forward(server.url, {
        tenant: "acme",
        path,
        source,
        headers: withToken(token),
      })
    ).reason;
  expect(await reason("/guards", "203.0.113.9:50123")).toBe("no_grant");
  expect(await reason("/guards", "unknown")).toBe("rule_error");
  expect(await reason("/yes", "unknown")).toBe("granted");
});

test("a replica without the module denies", async () => {
  const other = await startVerdict(undefined, { databaseUrl: server.databaseUrl });
  const answer = await other.api
    .authorize({ credential: vouched("sam"), action: "yes" })
    .finally(other.close);
  expect(answer).toMatchObject({
    allowed: false,
    message: expect.stringContaining("--plugin moods"),
  });
});

test.each([
  [[file("missing.mjs")], /cannot be loaded/],
  [[file("throws.mjs", 'throw new Error("boom")')], /cannot be loaded: boom/],
  [[file("exits.mjs", "process.exit(0)")], /cannot be loaded: it exited/],
  [["a=test/policy/plugins/moods.js", "a=examples/plugin/entitlements.js"], /Two plug-ins/],
])("a bad --plugin stops the start: %#", async (specs, message) => {
  await expect(startPlugins(specs, createLog("error", { write() {} }))).rejects.toThrow(message);
});

test("the example asks its outside system", async () => {
  const outside = createServer(async (request, response) => {
    const { subject, action } = await json(request);
    response
      .writeHead(action === "down" ? 500 : 200)
      .end(JSON.stringify({ allowed: subject === "sam" && action !== "no" }));
  }).listen(0, "127.0.0.1");
  await once(outside, "listening");
  const options = { url: `http://127.0.0.1:${outside.address().port}` };
  await configure({ module: "entitlements", class_name: "Entitlements", options });
  const answers = await Promise.all(["read", "no", "down"].map((action) => ask(action))).finally(
    () => outside.close(),
  );
  expect(answers.map(({ reason }) => reason)).toEqual(["granted", "no_grant", "rule_error"]);
});
