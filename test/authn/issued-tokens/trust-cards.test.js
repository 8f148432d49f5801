import { Code } from "@connectrpc/connect";
import { exportJWK } from "jose";
import { expect, test } from "vitest";
import { bearer, keyOf } from "../../support/clients.js";
import { moveClock, signer } from "../../support/tenants.js";
import { ada, outcome, useReplicas } from "../../support/token-service.js";
import { newSigner, nowSeconds } from "../../support/tokens.js";

const newTenant = useReplicas();

async function withComponent(type, ttlSeconds) {
  const t = await newTenant();
  const secret = keyOf(`edge-${t.id}`);
  const become = (kind, more) =>
    t.configure({
      clients: { edge: { secret, permissions: ["exchange"], component_type: kind } },
      ...more,
    });
  await become(type);
  const key = await newSigner("ES256");
  const edge = t.server.as(secret);
  const boasts = { component_type: "gateway", component_id: "other" };
  const { card } = await edge.publishTrustCard({
    jwks: { keys: [{ ...key.jwk, ...boasts }], ...boasts },
    ttlSeconds,
  });
  return {
    ...t,
    edge,
    key,
    card,
    become,
    sign: (claims) => key.sign({ iss: "edge", aud: t.issuer, ...claims }),
  };
}

test("an agent speaks only for itself, whatever its card says", async () => {
  const t = await withComponent("agent");
  expect(t.card).toMatchObject({ componentId: "edge", componentType: "agent" });
  expect((await t.edge.listTrustCards({})).cards).toEqual([t.card]);
  const own = await t.sign({ sub: "edge" });
  expect(await t.other.check(own)).toBe("valid");
  for (const claims of [ada, { sub: "edge", realm: "default" }]) {
    expect(await t.check(await t.sign(claims))).toBe("claim_mismatch");
  }
  expect(await outcome(t.edge.exchangeToken({ subjectToken: own }))).toBe("ok");
  for (const subjectToken of [await signer.sign(ada), await t.issue()]) {
    expect(await outcome(t.edge.exchangeToken({ subjectToken }))).toBe("permission_denied");
  }
});

test.each([
  ["made an agent", (t) => t.become("agent")],
  ["revoked", (t) => t.api.revokeClient({ clientId: "edge" })],
  ["no longer declared", (t) => t.configure()],
])("a gateway vouches for users until it is %s", async (_, end) => {
  const t = await withComponent("gateway");
  const signed = await t.sign(ada);
  const tokens = [signed, await t.issue(signed)];
  for (const token of tokens) {
    expect(await t.other.check(token)).toBe("valid");
  }
  const { revision: minRevision } = await end(t);
  for (const token of tokens) {
    expect(await t.other.check(token, { minRevision })).not.toBe("valid");
  }
});

test("an outside key is never the tenant's own, and a private one is refused", async () => {
  const t = await withComponent("gateway");
  expect(await t.kids()).not.toContain(t.key.jwk.kid);
  expect(await t.check(await t.key.sign({ ...ada, iss: t.issuer }, { typ: "at+jwt" }))).toBe(
    "key_not_found",
  );
  expect(await (await newTenant()).check(await t.sign(ada))).toBe("issuer_unknown");
  for (const keys of [[], [await exportJWK(t.key.privateKey)], [{ kty: "EC" }]]) {
    expect(await outcome(t.edge.publishTrustCard({ jwks: { keys } }))).toBe(Code.InvalidArgument);
  }
});

test("a component's token keeps to its task, audience, skew and card", async () => {
  const t = await withComponent("gateway", 100);
  const check = async (claims, rest) => t.check(await t.sign({ ...ada, ...claims }), rest);
  expect(await check({ task_id: "a" }, { taskId: "a" })).toBe("valid");
  expect(await check({ task_id: "a" }, { taskId: "b" })).toBe("task_mismatch");
  expect(await check({ aud: "api://other" })).toBe("audience_mismatch");
  expect(await check({ exp: nowSeconds() + 90_000 })).toBe("claim_mismatch");
  const expired = (ago) => t.sign({ ...ada, iat: nowSeconds() - 900, exp: nowSeconds() - ago });
  const late = await expired(250);
  expect(await t.check(late)).toBe("valid");
  expect(await t.check(await expired(310))).toBe("token_expired");
  await t.become("gateway", { tokens: { card_clock_skew_seconds: 10 } });
  expect(await t.check(late)).toBe("token_expired");
  const token = await t.sign(ada);
  expect(await t.check(token)).toBe("valid");
  moveClock(102);
  expect(await t.check(token)).not.toBe("valid");
});

test.each([
  [{ cnf: { jkt: "a" } }, "proof_required"],
  [{ realm: ["partners"] }, "missing_claim"],
  [{ email: { value: "a@example.com" } }, "missing_claim"],
  [{ sub_tenant: { id: "north" } }, "sub_tenant_unknown"],
  [{ sub_tenant: 7 }, "sub_tenant_unknown"],
  [{ groups: [{ name: "suspended" }] }, "groups_unknown"],
  [{ _claim_names: { groups: "src1" } }, "groups_unknown"],
])("a gateway's token with %j is %s", async (claims, reason) => {
  const t = await withComponent("gateway");
  const credential = bearer(await t.sign({ ...ada, ...claims }));
  expect((await t.api.resolveIdentity({ credential })).reason).toBe(reason);
});

test("a gateway that is removed and declared again does not revive the tokens that it vouched for", async () => {
  const t = await withComponent("gateway");
  const exchanged = await t.issue(await t.sign(ada));
  await t.configure();
  await t.become("gateway");
  expect(await t.check(exchanged)).toBe("token_revoked");
});
