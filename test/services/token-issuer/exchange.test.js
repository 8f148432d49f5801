import { Code } from "@connectrpc/connect";
import { createRemoteJWKSet, decodeJwt, jwtVerify } from "jose";
import { expect, test } from "vitest";
import { RefusalSchema } from "../../../gen/verdict/v1/auth_pb.js";
import { keyOf } from "../../support/clients.js";
import { query } from "../../support/database.js";
import { moveClock, signer, useTenants } from "../../support/tenants.js";
import { ISSUER, nowSeconds } from "../../support/tokens.js";

const newTenant = useTenants();
const ada = { sub: "ada@example.com", email: "ada@example.com", name: "Ada" };
const bob = { sub: "bob", groups: ["case-submitters"] };
const ownedBy = (owner) => ({ resource: { properties: { owner } } });
const issue = async (t, ...request) => (await t.exchange(...request)).accessToken;
const refusal = (call) =>
  call.then(
    () => "granted",
    (error) => error.metadata.get("x-auth-reason"),
  );

test.each(["RS256", "ES256"])(
  "an %s token follows RFC 9068, and verifies through the JWKS",
  async (algorithm) => {
    const t = await newTenant(
      { tokens: { algorithm }, sub_tenants: { north: {} } },
      { claims: { sub_tenant: "org" } },
    );
    const reply = await t.exchange({ ...ada, org: "north" });
    expect(reply).toMatchObject({
      tokenType: "Bearer",
      expiresIn: 3600,
      identity: { subject: ada.sub },
    });
    const issuer = `${t.server.url}/t/${t.id}`;
    const keys = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`));
    const { payload } = await jwtVerify(reply.accessToken, keys, {
      issuer,
      audience: issuer,
      typ: "at+jwt",
      algorithms: [algorithm],
    });
    expect(payload).toMatchObject({
      ...ada,
      client_id: t.id,
      provider: "corp",
      sub_tenant: "north",
      scope: "cases:read cases:submit users:*",
      roles: ["admin", "reviewer", "submitter"],
    });
    expect(await t.events("token.exchanged")).toMatchObject([
      {
        actor: t.id,
        subject: ada.sub,
        subTenant: "north",
        issuer: ISSUER,
        scopes: reply.scopes,
        details: { jti: payload.jti },
      },
    ]);
    expect(keys.jwks().keys[0]).not.toHaveProperty("d");
    expect(
      await t.reason(reply.accessToken, "cases:read", { resource: { subTenant: "south" } }),
    ).toBe("sub_tenant_mismatch");
    expect(await (await newTenant()).validate(reply.accessToken)).toBe("issuer_unknown");
    const stored = JSON.stringify(await query(t.server.databaseUrl, "select * from signing_keys"));
    expect(stored).toContain(keys.jwks().keys[0].kid);
    expect(stored).not.toContain("PRIVATE KEY");
  },
);

test("scope lists only what is unconditional, and Verdict still applies the rules", async () => {
  const t = await newTenant();
  const { scopes, accessToken } = await t.exchange(bob);
  expect(scopes).toEqual(["cases:submit"]);
  expect(await t.reason(accessToken, "cases:read", ownedBy("bob"))).toBe("granted");
  expect(await t.reason(accessToken, "cases:read", ownedBy("eve"))).toBe("no_grant");
  expect((await t.exchange(bob, { scopes: ["cases:read"] })).scopes).toEqual([]);
  await t.configure({
    rules: [{ name: "d", effect: "deny", scopes: ["users:delete"], when: "has(context.x)" }],
  });
  expect((await t.exchange(ada)).scopes).toEqual(["cases:read", "cases:submit"]);
});

test("narrowing holds, through a second exchange too", async () => {
  const t = await newTenant();
  const once = await issue(t, ada, { scopes: ["users:read"] });
  for (const token of [once, await issue(t, once)]) {
    expect(await t.reason(token, "users:read")).toBe("granted");
    expect(await t.reason(token, "users:delete")).toBe("scope_exceeded");
    expect(await t.reason(token, "cases:read", ownedBy(ada.sub))).toBe("scope_exceeded");
    expect(await refusal(t.exchange(token, { scopes: ["users:*"] }))).toBe("scope_exceeded");
  }
  for (const scope of ["*", "cases:*", "users:x billing:pay", ""]) {
    expect(await refusal(t.exchange(ada, { scopes: [scope] }))).toBe("scope_exceeded");
  }
});

test("a token allows no more than it was issued with, and no more than its holder has now", async () => {
  const t = await newTenant();
  const token = await issue(t, bob);
  await t.sync([{ externalId: "bob", groups: ["case-submitters"], roles: ["admin"] }]);
  for (const each of [token, await issue(t, token)]) {
    expect(await t.reason(each, "users:read")).toBe("scope_exceeded");
    expect(await t.reason(each, "cases:read", ownedBy("eve"))).toBe("scope_exceeded");
    expect(await t.resolve(each)).toMatchObject({ roles: ["submitter"], scopes: ["cases:submit"] });
  }
  await t.sync([{ externalId: "bob" }]);
  expect(await t.reason(token, "cases:submit")).toBe("no_grant");
  expect((await t.exchange(token)).scopes).toEqual([]);
  await t.sync([{ externalId: "bob", disabled: true }]);
  expect(await refusal(t.exchange(token))).toBe("principal_disabled");
});

test.each([
  [{ disabled: true }, "issuer_unknown"],
  [{ realm: "other" }, "issuer_unknown"],
  [{ require: { tier: ["gold"] } }, "claim_mismatch"],
  [{ claims: { sub_tenant: "org" } }, "sub_tenant_unknown"],
])("once its provider has %j, an issued token is %s", async (provider, reason) => {
  const t = await newTenant();
  const token = await issue(t, bob);
  expect(await t.reason(token, "cases:submit")).toBe("granted");
  await t.configure({}, provider);
  expect(await t.reason(token, "cases:submit")).toBe(reason);
});

test("life is capped, never extended, and ends without grace", async () => {
  const t = await newTenant({ tokens: { ttl_seconds: 100, cap_at_subject_expiry: true } });
  moveClock();
  expect((await t.exchange(bob, { ttlSeconds: 999 })).expiresIn).toBe(100);
  expect((await t.exchange({ ...bob, exp: nowSeconds() + 7 })).expiresIn).toBe(7);
  await t.configure();
  const token = await issue(t, bob, { ttlSeconds: 30 });
  moveClock(29);
  expect((await t.exchange(token)).expiresIn).toBe(1);
  moveClock(1);
  expect(await t.validate(token)).toBe("token_expired");
});

test("a task's token works only for that task, and cannot shed it", async () => {
  const t = await newTenant();
  const token = await issue(t, await issue(t, bob, { taskId: "a" }), { taskId: "a" });
  expect(await t.reason(token, "cases:submit", { taskId: "a" })).toBe("granted");
  for (const taskId of ["", "b"]) {
    expect(await t.reason(token, "cases:submit", { taskId })).toBe("task_mismatch");
    expect(await refusal(t.exchange(token, { taskId }))).toBe("task_mismatch");
  }
});

test("a client gets only its audiences, and a narrowed token stays narrow", async () => {
  const t = await newTenant();
  const clients = {
    app: { secret: keyOf(t.id), permissions: ["exchange", "decide"], audiences: ["billing"] },
  };
  await t.configure({ clients, tokens: { audience: "all" } });
  expect(decodeJwt(await issue(t, bob)).aud).toBe("all");
  expect(await refusal(t.exchange(bob, { audience: "payroll" }))).toBe("audience_mismatch");
  const token = await issue(t, bob, { audience: "billing" });
  expect(decodeJwt(await issue(t, token)).aud).toBe("billing");
  expect(await refusal(t.exchange(token, { audience: "all" }))).toBe("audience_mismatch");
  expect(await t.validate(token, { audience: "all" })).toBe("audience_mismatch");
});

test("actors are chained and kept, and may_act binds every later exchange", async () => {
  const t = await newTenant({
    providers: { corp: signer.provider(), ci: signer.provider({ issuer: "ci", realm: "ci" }) },
  });
  const as = async (sub, more) => ({ actorToken: await signer.sign({ sub, ...more }) });
  const chained = await issue(
    t,
    await issue(t, await issue(t, bob, await as("one")), await as("two")),
  );
  expect(decodeJwt(chained).act).toMatchObject({ sub: "two", act: { sub: "one" } });
  const guarded = await issue(t, { ...bob, may_act: { sub: "one" } });
  expect(await refusal(t.exchange(guarded, await as("one")))).toBe("granted");
  expect(await refusal(t.exchange(guarded, await as("two")))).toBe("claim_mismatch");
  expect(await refusal(t.exchange(guarded, await as("one", { iss: "ci" })))).toBe("claim_mismatch");
  expect(await refusal(t.exchange(bob, await as("one", { exp: 1 })))).toBe("token_expired");
});

test.each([
  [{ ...bob, exp: 1 }, {}, Code.Unauthenticated, "token_expired", ISSUER],
  [{ ...bob, iss: "stranger" }, {}, Code.Unauthenticated, "issuer_unknown", "stranger"],
  ["junk", {}, Code.Unauthenticated, "token_malformed", ""],
  [bob, { scopes: ["x"] }, Code.PermissionDenied, "scope_exceeded", ISSUER],
])(
  "the refusal of %j is an RPC error, audited before the reply",
  async (who, more, code, reason, issuer) => {
    const t = await newTenant();
    const error = await t.exchange(who, more).catch((thrown) => thrown);
    expect(error.code).toBe(code);
    expect(error.findDetails(RefusalSchema)).toMatchObject([{ reason }]);
    const rows = await t.events("token.exchange_failed");
    expect(rows).toMatchObject([{ failureReason: reason, issuer, actor: t.id }]);
    expect(JSON.stringify([rows[0].details, t.server.logs])).not.toContain("eyJ");
  },
);

test("a token issued before a deny rule came to depend on a claim does not escape it", async () => {
  const t = await newTenant();
  const contractor = { ...ada, employment: "contractor" };
  const token = await issue(t, contractor);
  const roles = { admin: { scopes: ["users:*"] }, outsider: {} };
  const assignments = [
    { subject: ada.sub, roles: ["admin"] },
    { claim: "employment", value: "contractor", roles: ["outsider"] },
  ];
  await t.configure({ roles, assignments, rules: [] });
  expect(await t.reason(token, "users:delete")).toBe("granted");
  await t.configure({
    roles,
    assignments,
    rules: [{ name: "no", effect: "deny", roles: ["outsider"], scopes: ["*"] }],
  });
  expect(await t.reason(token, "users:delete")).toBe("missing_claim");
  expect(await t.reason(await issue(t, contractor), "users:delete")).toBe("denied_by_rule");
  expect(await t.reason(await issue(t, ada), "users:delete")).toBe("granted");
});

test("a deny rule's scopes are never issued", async () => {
  const t = await newTenant({ rules: [{ name: "no", effect: "deny", scopes: ["users:delete"] }] });
  const token = await issue(t, bob);
  await t.configure({ rules: [] });
  await t.sync([{ externalId: "bob", roles: ["admin"] }]);
  expect(await t.reason(token, "users:delete")).toBe("scope_exceeded");
});

test.each([
  ["role", { roles: ["submitter"] }, {}],
  ["directory's group", { when: '"case-submitters" in principal.groups' }, {}],
  ["token's group", { when: '"temps" in principal.groups' }, { groups: ["temps"] }],
])("what a %s denied at issue stays denied through later exchanges", async (_, holders, claims) => {
  const t = await newTenant({
    rules: [{ name: "no", effect: "deny", scopes: ["cases:read"], ...holders }],
  });
  const who = { sub: "eve", ...claims };
  await t.sync([
    { externalId: "eve", roles: ["reviewer"], groups: claims.groups ?? ["case-submitters"] },
  ]);
  const first = await issue(t, who);
  await t.sync([{ externalId: "eve", roles: ["reviewer"], groups: ["chess"] }]);
  expect(await t.reason(who, "cases:read")).toBe("granted");
  const second = await t.exchange(first);
  expect(second.scopes).toEqual([]);
  for (const token of [first, second.accessToken]) {
    expect(await t.reason(token, "cases:read")).toBe("scope_exceeded");
    expect((await t.resolve(token)).groups).toEqual([]);
  }
});

test("a token that is past its expiry, though within the clock skew, has no life to pass on", async () => {
  const t = await newTenant({ tokens: { cap_at_subject_expiry: true } });
  moveClock();
  expect(await refusal(t.exchange({ ...bob, exp: nowSeconds() }))).toBe("token_expired");
});

test("a lineage keeps the earliest time of each client and subject, which is the one that revocations catch", async () => {
  const t = await newTenant();
  moveClock();
  const [start, first] = [Date.now(), await issue(t, bob)];
  moveClock(10);
  const later = await signer.sign(bob);
  for (const token of [
    await issue(t, first, { actorToken: later }),
    await issue(t, later, { actorToken: first }),
  ]) {
    expect(decodeJwt(token).verdict.from).toMatchObject({
      clients: [[t.id, start]],
      subjects: [["default/bob", start]],
    });
  }
});
