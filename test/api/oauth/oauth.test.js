import { createRemoteJWKSet, jwtVerify } from "jose";
import * as oidc from "openid-client";
import { expect, test } from "vitest";
import { ADMIN_TOKEN, keyOf } from "../../support/clients.js";
import { moveClock, signer } from "../../support/tenants.js";
import { ada, basic, EXCHANGE, JWT, useReplicas } from "../../support/token-service.js";

const newTenant = useReplicas();

test.each([
  ["oidc", oidc.ClientSecretBasic],
  ["oauth2", oidc.ClientSecretPost],
])(
  "openid-client discovers by %s, runs both grants, introspects and revokes",
  async (algorithm, method) => {
    const t = await newTenant();
    const { secret } = await t.api.createClient({
      clientId: "my-app",
      permissions: ["exchange"],
      scopes: ["a:b", "a:c"],
    });
    const config = await oidc.discovery(new URL(t.issuer), "my-app", undefined, method(secret), {
      algorithm,
      execute: [oidc.allowInsecureRequests],
    });
    const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri));
    const own = await oidc.clientCredentialsGrant(config, { scope: "a:b" });
    expect(own).toMatchObject({ expires_in: 3600, scope: "a:b" });
    const users = await oidc.genericGrantRequest(config, EXCHANGE, {
      subject_token: await signer.sign(ada),
      subject_token_type: JWT,
      scope: "cases:read",
    });
    expect(users.issued_token_type).toBe("urn:ietf:params:oauth:token-type:access_token");
    for (const [{ access_token: token }, claims] of [
      [own, { sub: "my-app", scope: "a:b" }],
      [users, { ...ada, scope: "cases:read" }],
    ]) {
      expect(
        (await jwtVerify(token, keys, { issuer: t.issuer, audience: t.issuer, typ: "at+jwt" }))
          .payload,
      ).toMatchObject(claims);
      expect(await oidc.tokenIntrospection(config, token)).toMatchObject({
        active: true,
        client_id: "my-app",
        ...claims,
      });
      await oidc.tokenRevocation(config, token);
      expect(await oidc.tokenIntrospection(config, token)).toEqual({ active: false });
    }
  },
);

test("a secret with + works by Basic, encoded or not, by form and by X-API-Key", async () => {
  const secret = keyOf("a+b/c=:%41");
  const t = await newTenant({ clients: { app: { secret } } });
  const grant = { grant_type: "client_credentials" };
  for (const reply of [
    await t.grant("app", secret),
    await t.grant("app", encodeURIComponent(secret)),
    await t.post("token", { ...grant, client_id: "app", client_secret: secret }, {}),
    await t.post("token", grant, { "x-api-key": secret }),
  ]) {
    expect(reply).toMatchObject({ status: 200, token_type: "Bearer" });
    expect(reply.headers.get("cache-control")).toBe("no-store");
  }
});

test("errors have the RFC's code and a reason, and are audited with their request id", async () => {
  const t = await newTenant({ clients: { app: { secret: keyOf("plain") } } });
  const stranger = await newTenant();
  const own = { grant_type: "client_credentials" };
  const swap = {
    grant_type: EXCHANGE,
    subject_token: await signer.sign(ada),
    subject_token_type: JWT,
  };
  const cases = [
    [{}, "invalid_request", "invalid_request"],
    [{ grant_type: "password" }, "unsupported_grant_type", "unsupported_grant_type"],
    [{ ...own, scope: "users:delete" }, "invalid_scope", "scope_exceeded"],
    [{ ...own, resource: "api://other" }, "invalid_target", "audience_mismatch"],
    [{ ...own, ttl_seconds: "-1" }, "invalid_request", "invalid_request"],
    [{ ...swap, subject_token: "" }, "invalid_request", "token_missing"],
    [
      { ...swap, subject_token: await signer.sign({ ...ada, exp: 1 }) },
      "invalid_request",
      "token_expired",
    ],
    [{ ...swap, subject_token_type: "saml" }, "invalid_request", "invalid_request"],
    [{ ...swap, actor_token: swap.subject_token }, "invalid_request", "invalid_request"],
    [swap, "unauthorized_client", "permission_denied", basic("app", keyOf("plain"))],
    [own, "unauthorized_client", "permission_denied", { "x-api-key": ADMIN_TOKEN }],
    [own, "invalid_client", "token_missing", {}],
    [own, "invalid_client", "credential_rejected", basic("app", keyOf(t.id))],
    [own, "invalid_client", "credential_rejected", basic(stranger.id, keyOf(stranger.id))],
  ];
  for (const [i, [form, error, reason, headers = basic(t.id, keyOf(t.id))]] of cases.entries()) {
    const requestId = `case-${i}`;
    const reply = await t.post("token", form, { ...headers, "x-request-id": requestId });
    expect(reply, requestId).toMatchObject({
      status: error === "invalid_client" ? 401 : 400,
      error,
      reason,
    });
    expect(reply.headers.has("www-authenticate")).toBe(error === "invalid_client");
    expect((await t.api.listAuditEvents({ requestId })).events).toMatchObject([
      { failureReason: reason },
    ]);
  }
  for (const form of [
    "grant_type=client_credentials&scope=&scope=",
    { ...own, client_secret: keyOf(t.id) },
  ]) {
    expect(await t.post("token", form)).toMatchObject({ status: 400, error: "invalid_request" });
  }
  expect((await fetch(`${t.issuer}/oauth/token`)).status).toBe(405);
  await t.post("token", own, { "x-api-key": keyOf(t.id), "x-request-id": "granted" });
  expect(await t.events("token.issued")).toMatchObject([{ requestId: "granted", actor: t.id }]);
});

test("failures are throttled, and the right secret still works", async () => {
  const t = await newTenant();
  moveClock();
  const replies = await Promise.all(Array.from({ length: 14 }, () => t.grant(t.id, "mistyped")));
  expect(replies.map(({ status }) => status).sort()).toEqual([
    ...Array(10).fill(401),
    ...Array(4).fill(429),
  ]);
  expect((await t.grant(t.id, keyOf(t.id))).status).toBe(200);
  expect(await t.events("client.authentication_failed")).toHaveLength(10);
  moveClock(3);
  expect((await t.grant(t.id, "mistyped")).status).toBe(401);
});

test("a client neither introspects nor revokes another's token", async () => {
  const t = await newTenant();
  const asApp = basic("app", (await t.api.createClient({ clientId: "app" })).secret);
  const token = await t.issue();
  expect(await t.post("introspect", { token }, asApp)).toMatchObject({
    status: 200,
    active: false,
  });
  expect(await t.post("revoke", { token }, asApp)).toMatchObject({
    status: 400,
    error: "unauthorized_client",
  });
  expect(await t.events("token.revoke_failed")).toMatchObject([
    { actor: "app", failureReason: "permission_denied" },
  ]);
  expect((await t.post("revoke", { token: "junk" }, asApp)).status).toBe(200);
  expect(await t.check(token)).toBe("valid");
});
