import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK } from "jose";
import Provider from "oidc-provider";
import { expect, onTestFinished, test } from "vitest";
import { moveClock, signer, useTenants } from "../../support/tenants.js";
import { AUDIENCE } from "../../support/tokens.js";
import { documented, SECRET, startMock, verdictOn } from "./documented.js";

const newTenant = useTenants();

async function realProvider(change) {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const client = {
    client_secret: SECRET,
    grant_types: ["client_credentials"],
    redirect_uris: [],
    response_types: [],
  };
  const provider = new Provider(url, {
    jwks: { keys: [await exportJWK(signer.privateKey)] },
    cookies: { keys: [SECRET] },
    clients: [
      { ...client, client_id: "verdict" },
      { ...client, client_id: "app", token_endpoint_auth_method: "client_secret_post" },
    ],
    ttl: { ClientCredentials: 600 },
    extraTokenClaims: () => ({ groups: ["case-reviewers"] }),
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, audience) => ({
          audience,
          scope: "",
          accessTokenFormat: "opaque",
        }),
      },
    },
  });
  server.on("request", provider.callback());
  const post = (path, form) =>
    fetch(url + path, {
      method: "POST",
      body: new URLSearchParams({ client_id: "app", client_secret: SECRET, ...form }),
    });
  return {
    t: await newTenant({
      providers: { p: { ...documented("introspection", { url }), issuer: url, ...change } },
    }),
    issue: async (resource) =>
      (await (await post("/token", { grant_type: "client_credentials", resource })).json())
        .access_token,
    revoke: (token) => post("/token/revocation", { token }),
  };
}

test("oidc-provider's opaque token passes until it is revoked and the cache runs out", async () => {
  const { t, issue, revoke } = await realProvider();
  moveClock();
  const token = await issue(AUDIENCE);
  expect(await t.resolve(token)).toMatchObject({
    subject: "app",
    roles: ["reviewer"],
    authMethod: "introspection",
  });
  await revoke(token);
  moveClock(29);
  expect(await t.validate(token)).toBe("valid");
  moveClock(1);
  expect(await t.validate(token)).toBe("credential_rejected");
});

test("a token for another audience, an unknown one and a foreign JWT are refused", async () => {
  const { t, issue } = await realProvider();
  expect(await verdictOn(t, issue("api://other"))).toMatch(
    /^audience_mismatch.*api:\/\/other.*cases"\]\.$/,
  );
  for (const token of ["unknown", { sub: "bob" }]) {
    expect(await t.validate(token)).toBe("credential_rejected");
  }
});

test("Verdict's own wrong secret is an outage", async () => {
  const { t, issue } = await realProvider({ client_secret: "wrong" });
  expect(await verdictOn(t, issue(AUDIENCE))).toMatch(/^provider_unavailable.*401/);
});

test.each([
  [{}, "valid"],
  [{ active: "true" }, "credential_rejected"],
  [{ token_type: "refresh_token" }, "credential_rejected"],
  [{ token_type: "DPoP" }, "credential_rejected"],
  [{ aud: undefined }, "audience_mismatch"],
  [{ iss: "https://other.example.com" }, "issuer_unknown"],
  [{ exp: 1 }, "token_expired"],
])("a reply with %j is %s", async (more, expected) => {
  const mock = await startMock({ "/": { active: true, sub: "bob", aud: AUDIENCE, ...more } });
  const t = await newTenant({
    providers: { p: { ...documented("introspection", mock), url: mock.url } },
  });
  expect(await t.validate("opaque")).toBe(expected);
});
