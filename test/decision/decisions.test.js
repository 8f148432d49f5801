import { expect, test, vi } from "vitest";
import { apiKey, keyOf } from "../support/clients.js";
import { moveClock, signer, useTenants } from "../support/tenants.js";

const newTenant = useTenants();
const bob = { sub: "bob", groups: ["case-submitters"] };
const ownedBy = (owner) => ({ resource: { id: "c1", properties: { owner } } });

test("the answer names what decided", async () => {
  const t = await newTenant();
  expect(await t.authorize(bob, "cases:submit")).toMatchObject({
    allowed: true,
    subject: "bob",
    roles: ["submitter"],
    matched: "role:submitter",
    trace: [],
  });
  expect((await t.authorize(bob, "cases:read", ownedBy("bob"))).matched).toBe("rule:own-cases");
  expect(await t.reason({ sub: "bob" }, "cases:read", ownedBy("bob"))).toBe("no_grant");
  expect(await t.authorize(bob, "cases:read")).toMatchObject({
    allowed: false,
    reason: "no_grant",
    message: expect.stringContaining("could not be evaluated"),
  });
  await t.configure({ authorization: undefined });
  expect(await t.reason(bob, "cases:submit")).toBe("deny_all");
});

test("explain shows each step from credential to verdict", async () => {
  const t = await newTenant();
  const steps = async (who) =>
    (await t.authorize(who, "cases:read", { ...ownedBy("bob"), explain: true })).trace
      .map(({ stage, outcome }) => `${stage} ${outcome}`)
      .join(", ");
  const token = await signer.sign(bob);
  await t.authorize(token, "cases:read");
  expect(await steps(token)).toBe(
    "credential passed, identity passed, directory skipped, roles passed, roles passed, scopes skipped, rule passed, verdict passed",
  );
  expect(await steps("junk")).toBe("credential failed, verdict failed");
});

test("a costly condition that reads the clock is never answered from the cache", async () => {
  const deadline = new Date(Date.now() + 60_000).toISOString();
  const when = `[1].all(x, now < timestamp("${deadline}"))`;
  const t = await newTenant({ rules: [{ name: "early", effect: "allow", scopes: ["x"], when }] });
  const token = await signer.sign(bob);
  expect(await t.reason(token, "x")).toBe("granted");
  moveClock(120);
  expect(await t.reason(token, "x")).toBe("no_grant");
});

test.each([
  [undefined, true, "granted"],
  [undefined, false, "token_required"],
  ["always", false, "granted"],
  ["never", true, "token_required"],
])("api_keys %s, with the provider disabled %s: %s", async (mode, disabled, expected) => {
  const t = await newTenant();
  const secret = keyOf(t.id);
  await t.configure(
    { api_keys: mode, clients: { job: { secret, permissions: ["decide"], roles: ["submitter"] } } },
    { disabled },
  );
  expect(await t.reason(apiKey(secret), "cases:submit")).toBe(expected);
});

test("an API key has no scopes from its permissions, and is nothing at another tenant", async () => {
  const [t, other] = [await newTenant({ providers: {} }), await newTenant({ providers: {} })];
  expect(await t.resolve(apiKey(keyOf(t.id)))).toMatchObject({
    realm: "client",
    kind: "service",
    scopes: [],
  });
  expect(await other.resolve(apiKey(keyOf(t.id)))).toBe("credential_rejected");
  expect((await t.api.authorize({ action: "x" })).reason).toBe("token_missing");
});

test.each([
  ["off", []],
  [undefined, ["no_grant"]],
  ["all", ["no_grant", ""]],
])("decision_log %s keeps %j", async (mode, reasons) => {
  const t = await newTenant({ decision_log: mode });
  await t.authorize(bob, "cases:submit");
  await t.authorize(bob, "cases:read", ownedBy("private-value"));
  // Rows are written in order, so this one shows that any before it have landed.
  await t.configure({ decision_log: "all" });
  const { decisionId } = await t.authorize(bob, "cases:submit");
  await vi.waitFor(
    async () => expect((await t.events("decision"))[0]?.details.decision_id).toBe(decisionId),
    10_000,
  );
  const rows = (await t.events("decision")).slice(1);
  expect(rows.map((row) => row.failureReason)).toEqual(reasons);
  expect(JSON.stringify(rows.map((row) => row.details))).not.toContain("private-value");
});

test("a cached grant answers only the same question from the same person", async () => {
  const when = `[1].all(x, [principal.subject, action, resource.type, resource.id, resource.sub_tenant,
    resource.properties.state, context.via] == ["bob", "x:read", "case", "c1", "", "open", "web"])`;
  const t = await newTenant({ rules: [{ name: "exact", effect: "allow", scopes: ["x:*"], when }] });
  const token = await signer.sign(bob);
  const resource = { type: "case", id: "c1", properties: { state: "open" } };
  const ask = (who, action, change, via = "web") =>
    t.reason(who, action, { resource: { ...resource, ...change }, context: { via } });
  const hits = () => t.server.metric('verdict_cache_requests_total{cache="decision",result="hit"}');

  const before = await hits();
  expect([await ask(token, "x:read"), await ask(token, "x:read")]).toEqual(["granted", "granted"]);
  expect(await hits()).toBe(before + 1);
  const others = [
    await ask({ sub: "eve" }, "x:read"),
    await ask(token, "x:write"),
    await ask(token, "x:read", { type: "note" }),
    await ask(token, "x:read", { id: "c2" }),
    await ask(token, "x:read", { subTenant: "north" }),
    await ask(token, "x:read", { properties: { state: "closed" } }),
    await ask(token, "x:read", {}, "mail"),
  ];
  expect(others).toEqual(Array(7).fill("no_grant"));
});

test("an API key does not pass where a provider's word is asked for", async () => {
  const t = await newTenant({ api_keys: "always" });
  expect(await t.resolve(apiKey(keyOf(t.id)))).toMatchObject({
    subject: t.id,
    authMethod: "api_key",
  });
  expect(await t.resolve({ ...apiKey(keyOf(t.id)), provider: "corp" })).toBe("token_required");
});

test("a condition that reads the clock is not cached either when it is for a role held only at issue", async () => {
  const when = `now >= timestamp("${new Date(Date.now() + 60_000).toISOString()}")`;
  const t = await newTenant({
    rules: [{ name: "late", effect: "deny", roles: ["submitter"], scopes: ["*"], when }],
  });
  await t.sync([{ externalId: "eve", roles: ["reviewer", "submitter"] }]);
  const { accessToken } = await t.exchange({ sub: "eve" });
  await t.sync([{ externalId: "eve", roles: ["reviewer"] }]);
  expect(await t.reason(accessToken, "cases:read")).toBe("granted");
  moveClock(120);
  expect(await t.reason(accessToken, "cases:read")).toBe("scope_exceeded");
});
