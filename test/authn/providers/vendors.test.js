import { sign as signBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { newCertificate } from "../../support/certificate.js";
import { DISCOVERY } from "../../support/idp.js";
import { signer, useTenants } from "../../support/tenants.js";
import { AUDIENCE, ISSUER, newSigner, nowSeconds } from "../../support/tokens.js";
import { documented, SECRET, startMock, verdictOn } from "./documented.js";

const newTenant = useTenants();
const [other, curve] = [await newSigner(), await newSigner("ES256")];

/** A tenant with the page's provider. `usual` is the claims of the vendor's ordinary token. */
async function vendor(name, usual, { keys = [signer.jwk], change, metadata, tenant, tls } = {}) {
  const mock = await startMock({}, tls);
  const config = { ...documented(name, mock), ...change };
  mock.routes[DISCOVERY] = { issuer: config.issuer, jwks_uri: `${mock.url}/keys`, ...metadata };
  mock.routes[config.jwks_uri ? new URL(config.jwks_uri).pathname : "/keys"] = { keys };
  const t = await newTenant({ providers: { [name]: config }, ...tenant });
  const sign = (claims, header, key = signer) =>
    key.sign({ iss: config.issuer, ...usual, ...claims }, header);
  return {
    t,
    mock,
    sign,
    who: async (...token) => t.resolve(await sign(...token)),
    check: (...token) => verdictOn(t, sign(...token)),
  };
}

describe("Okta", () => {
  const usual = {
    ver: 1,
    sub: "Bob@example.com",
    uid: "00u1",
    cid: "0oa1",
    scp: ["openid", "cases:read"],
  };

  test("people go by uid and machines by cid, and scp is an array", async () => {
    const { who } = await vendor("okta", usual);
    expect(await who()).toMatchObject({ subject: "00u1", vendor: "acme.okta.com", scopes: [] });
    expect(await who({ sub: "0oa1", uid: undefined })).toMatchObject({ subject: "0oa1" });
  });

  test("a user needs both a role and the scope", async () => {
    const { t, sign } = await vendor("okta", usual);
    const groups = ["case-reviewers", "case-submitters"];
    expect(await t.reason(await sign(), "cases:read")).toBe("no_grant");
    expect(await t.reason(await sign({ groups }), "cases:read")).toBe("granted");
    expect(await t.reason(await sign({ groups }), "cases:submit")).toBe("no_grant");
  });

  test("a machine needs a role, or to be listed as a service", async () => {
    const assignments = [{ subject: "0oa2", roles: ["reviewer"] }];
    const { t, sign } = await vendor("okta", usual, { tenant: { assignments } });
    const reasonFor = async (cid) =>
      t.reason(await sign({ sub: cid, cid, uid: undefined }), "cases:read");
    expect([await reasonFor("0oa1"), await reasonFor("0oa2")]).toEqual(["no_grant", "granted"]);
    await t.sync([{ externalId: "0oa1", kind: "service" }]);
    expect(await reasonFor("0oa1")).toBe("granted");
  });

  test("the org server's tokens get advice, and do not each refetch the keys", async () => {
    const { check, mock } = await vendor("okta", usual, {
      change: { issuer: "https://acme.okta.com" },
    });
    expect(await check()).toBe("valid");
    for (const kid of "abcd") {
      expect(await check({}, { kid }, other)).toMatch(
        /^key_not_found.*custom authorization server/,
      );
    }
    expect(mock.to("/keys")).toHaveLength(2);
  });
});

describe("Auth0", () => {
  const usual = {
    sub: "auth0|Ab1",
    aud: ["https://acme.auth0.com/userinfo", AUDIENCE],
    scope: "openid users:delete",
    permissions: ["cases:read"],
    "https://app.example/roles": ["case-submitters"],
  };

  test.each(["JWT", "at+jwt"])(
    "typ %s: any audience matches, and permissions are not scopes",
    async (typ) => {
      const { who, check } = await vendor("auth0", usual);
      expect(await who({}, { typ })).toMatchObject({
        subject: "auth0|Ab1",
        scopes: ["cases:read", "cases:submit"],
      });
      expect(await check({ aud: [usual.aud[0]] })).toMatch(
        /^audience_mismatch.*userinfo.*api:\/\/cases/,
      );
      expect(await who({ sub: "Ab1@clients" })).toBe("service_not_registered");
    },
  );

  test("the final slash is trimmed for discovery alone", async () => {
    const mock = await startMock({ "/keys": { keys: [signer.jwk] } });
    const issuer = `${mock.url}/`;
    mock.routes[DISCOVERY] = { issuer, jwks_uri: `${mock.url}/keys` };
    const t = await newTenant({
      providers: { p: { type: "oidc", issuer, audiences: [AUDIENCE] } },
    });
    expect(await t.validate({ iss: issuer, sub: "bob" })).toBe("valid");
    expect(await verdictOn(t, signer.sign({ iss: mock.url, sub: "bob" }))).toMatch(
      /^issuer_unknown.*compared exactly/,
    );
  });

  test("a claim's literal name comes before a path, and a list of keys is a path", async () => {
    const claims = { sub: "bob", "a.b": ["literal"], a: { b: ["nested"] } };
    const groupsBy = async (groups) =>
      (await (await newTenant({}, { claims: { groups } })).resolve(claims)).groups;
    expect(await groupsBy("a.b")).toEqual(["literal"]);
    expect(await groupsBy(["a", "b"])).toEqual(["nested"]);
  });

  test.each(["k3Jx9opaque", "eyJhbGciOiJkaXIifQ..aXY.Y2lwaGVy.dGFn"])(
    "the opaque token %s gets advice",
    async (token) => {
      const { t } = await vendor("auth0", usual);
      expect(await verdictOn(t, token)).toMatch(/^token_malformed.*names no audience/);
    },
  );
});

test("Google: either issuer, restricted by hd, with a subject past 2^53", async () => {
  const sub = "110169484474386276334";
  const usual = {
    sub,
    aud: "1234-cases.apps.googleusercontent.com",
    azp: "phone",
    hd: "example.com",
    email: "b@example.com",
  };
  const { who, check } = await vendor("google", usual);
  for (const iss of ["https://accounts.google.com", "accounts.google.com"]) {
    expect(await who({ iss })).toMatchObject({ subject: sub, roles: ["submitter"] });
  }
  expect(await check({ hd: undefined })).toMatch(/^claim_mismatch.*"hd".*example.com.*has none/);
  expect(await who({ aud: "phone", azp: usual.aud })).toBe("audience_mismatch");
});

describe("Keycloak", () => {
  const usual = {
    sub: "f1",
    aud: ["cases", "account"],
    azp: "web",
    typ: "Bearer",
    realm_access: { roles: ["auditor"] },
    resource_access: { cases: { roles: ["reports:read"] }, billing: { roles: ["users:delete"] } },
    groups: ["/other/case-submitters"],
  };

  test("unusable keys are skipped one by one", async () => {
    const unusable = [
      { ...other.jwk, use: "enc", alg: "RSA-OAEP" },
      { kty: "AKP" },
      { ...curve.jwk, crv: "P-1" },
    ];
    const { who, check } = await vendor("keycloak", usual, { keys: [...unusable, signer.jwk] });
    expect(await check()).toBe("valid");
    expect(await who({}, {}, other)).toBe("key_not_found");
  });

  test("clients' roles stay apart, and groups keep their paths", async () => {
    const assignments = [
      { claim: "realm_access.roles", value: "auditor", roles: ["reviewer"] },
      { group: "case-submitters", roles: ["submitter"] },
    ];
    const { who } = await vendor("keycloak", usual, { tenant: { assignments } });
    expect(await who()).toMatchObject({
      groups: usual.groups,
      roles: ["reviewer"],
      scopes: ["cases:read", "reports:read"],
    });
  });

  test("a missing audience mapper or basic scope gets its cure", async () => {
    const { check } = await vendor("keycloak", usual);
    expect(await check({ aud: "account" })).toMatch(/^audience_mismatch.*audience mapper/);
    expect(await check({ sub: undefined })).toMatch(
      /^missing_claim.*claims.subject.*"basic" scope/,
    );
  });
});

describe("Cognito", () => {
  const client = "3casesappclientid";
  const usual = {
    sub: "c1",
    aud: undefined,
    client_id: client,
    token_use: "access",
    "cognito:groups": ["case-reviewers"],
  };

  test("client_id and token_use stand in for the audience", async () => {
    const { who, check } = await vendor("cognito", usual);
    expect(await who()).toMatchObject({ subject: "c1", roles: ["reviewer"] });
    expect(await check({ client_id: "another" })).toMatch(
      /^audience_mismatch.*another.*appclientid"\]\.$/,
    );
    expect(await who({ client_id: undefined })).toBe("audience_mismatch");
    expect(await who({ aud: client, token_use: "id" })).toBe("claim_mismatch");
  });

  test("the audience is never just skipped", async () => {
    const { check } = await vendor("cognito", usual, { change: { claims: {} } });
    expect(await check()).toMatch(/^audience_mismatch.*set claims.audience to client_id/);
  });

  test('only true and "true" verify an email', async () => {
    const { who } = await vendor("cognito", usual);
    const emailWhen = async (verified) =>
      (await who({ email: "b@example.com", email_verified: verified })).email;
    for (const yes of [true, "true"]) {
      expect(await emailWhen(yes)).toBe("b@example.com");
    }
    for (const no of [false, "false", "True", 1, null]) {
      expect(await emailWhen(no)).toBe("");
    }
  });
});

test.each([
  "repo:acme/app:ref:refs/heads/main",
  "repo:acme/app:environment:Prod",
  "repo:acme@4711/app@42:pull_request",
])("GitHub Actions: %s passes by its owner's id", async (sub) => {
  const usual = {
    sub,
    aud: "https://github.com/acme",
    repository_owner: "acme",
    repository_owner_id: "4711",
  };
  const { who, check } = await vendor("github", usual);
  expect(await who()).toMatchObject({ subject: sub, roles: ["submitter"] });
  expect(await check({ repository_owner_id: "666" })).toMatch(/^claim_mismatch.*4711.*666/);
});

describe("Kubernetes", () => {
  const sub = "system:serviceaccount:cases:worker";
  const usual = {
    sub,
    aud: ["cases"],
    "kubernetes.io": { namespace: "cases", serviceaccount: { name: "worker" } },
  };
  const tls = newCertificate();

  test("keys come from the override, with the cluster's CA and a bearer token", async () => {
    const { who, mock } = await vendor("kubernetes", usual, { tls });
    expect(await who()).toMatchObject({ subject: sub });
    expect(await who({ "kubernetes.io": { namespace: "other" } })).toBe("claim_mismatch");
    expect(mock.requests).toMatchObject([
      { url: "/openid/v1/jwks", headers: { authorization: `Bearer ${SECRET}` } },
    ]);
  });

  test("another CA is not trusted", async () => {
    const { who, mock } = await vendor("kubernetes", usual, {
      tls,
      change: { ca: newCertificate().cert },
    });
    expect(await who()).toBe("provider_unavailable");
    expect(mock.requests).toEqual([]);
  });

  test.each([ISSUER, "kubernetes/serviceaccount"])(
    "a legacy token is refused when the issuer is %s",
    async (issuer) => {
      const token = signer.sign(
        { iss: "kubernetes/serviceaccount", sub, exp: undefined, iat: undefined },
        { kid: "" },
      );
      expect(await verdictOn(await newTenant({}, { issuer }), token)).toMatch(
        /^(issuer_unknown|missing_claim).*projected/,
      );
    },
  );
});

describe("AD FS", () => {
  const iss = "http://fs.example.com/adfs/services/trust";
  const usual = { iss, upn: "Bob@example.com", appid: "a1", auth_time: "2026-01-02T03:04:05.678Z" };

  test("keys go by thumbprint, with no sub and a textual auth_time", async () => {
    const keys = [
      { ...other.jwk, x5t: "old" },
      { ...signer.jwk, x5t: "new" },
    ];
    const { who } = await vendor("adfs", usual, { keys });
    expect(await who({}, { kid: undefined, x5t: "new" })).toMatchObject({
      subject: "bob@example.com",
    });
    expect(await who({}, { kid: undefined, x5t: "old" })).toBe("signature_invalid");
  });

  test("the access token issuer is read from discovery, or else advised", async () => {
    for (const [metadata, expected] of [
      [{ access_token_issuer: iss }, /^valid/],
      [{}, /^issuer_unknown.*issuer_aliases/],
    ]) {
      const { check } = await vendor("adfs", usual, { change: { issuer_aliases: [] }, metadata });
      expect(await check({ iss: "https://fs.example.com/adfs" })).toBe("valid");
      expect(await check()).toMatch(expected);
    }
  });

  test("groups are a list, one string or empty, and are never split", async () => {
    const { who } = await vendor("adfs", usual);
    expect((await who({ group: ["a", "b c"] })).groups).toEqual(["a", "b c"]);
    expect((await who({ group: "Domain Users" })).groups).toEqual(["Domain Users"]);
    expect((await who({ group: "" })).groups).toEqual([]);
  });
});

test("PingFederate: no sub or kid, a scope array, and keys at a path of its own", async () => {
  const usual = {
    aud: "cases",
    client_id: "web",
    username: "bob",
    scope: ["cases:read", "reports:read"],
    memberOf: "case-reviewers",
  };
  const { t, sign, who } = await vendor("ping", usual);
  expect(await who({}, { kid: undefined })).toMatchObject({
    subject: "bob",
    scopes: ["cases:read"],
  });
  expect(await t.reason(await sign(), "cases:read")).toBe("granted");
  for (const lacking of [{ memberOf: undefined }, { scope: ["reports:read"] }]) {
    expect(await t.reason(await sign(lacking), "cases:read")).toBe("no_grant");
  }
  expect(await who({ username: undefined })).toBe("missing_claim");
});

describe("any issuer", () => {
  test("every usable key with the token's kid is tried", async () => {
    const twins = [curve.jwk, { ...signer.jwk, use: "enc" }, other.jwk, signer.jwk, signer.jwk];
    const t = await newTenant({}, { jwks: { keys: twins.map((jwk) => ({ ...jwk, kid: "k" })) } });
    for (const key of [signer, other]) {
      expect(await t.validate(await key.sign({ sub: "bob" }, { kid: "k" }))).toBe("valid");
    }
  });

  test("a numeric subject is opt-in, and must be a safe integer", async () => {
    expect(await verdictOn(await newTenant(), signer.sign({ sub: 42 }))).toMatch(
      /^missing_claim.*numeric_subject/,
    );
    const t = await newTenant({}, { numeric_subject: true });
    expect(await t.resolve({ sub: 42 })).toMatchObject({ subject: "42" });
    for (const sub of [2 ** 53, 1.5]) {
      expect(await t.resolve({ sub, client_id: "web" })).toBe("missing_claim");
    }
  });

  test("times may be fractional or have an exponent, but not be text", async () => {
    const t = await newTenant();
    const withTimes = (times) => {
      const parts = [
        '{"alg":"RS256"}',
        `{"iss":"${ISSUER}","aud":"${AUDIENCE}","sub":"bob",${times}}`,
      ];
      const signed = parts.map((part) => Buffer.from(part).toString("base64url")).join(".");
      return t.validate(
        `${signed}.${signBytes("sha256", Buffer.from(signed), signer.privateKey).toString("base64url")}`,
      );
    };
    expect(await withTimes(`"exp":${nowSeconds() + 600}.25,"iat":1.68E9`)).toBe("valid");
    expect(await withTimes(`"exp":"${nowSeconds() + 600}"`)).toBe("token_malformed");
    expect(await withTimes('"exp":1e999')).toBe("token_malformed");
  });

  test("a token past Node's usual header limit gets through a gateway", async () => {
    const t = await newTenant({ routes: [{ path: "/**", authenticated: true }] });
    const token = await signer.sign({
      sub: "bob",
      groups: Array.from({ length: 500 }, (_, i) => `${i}`.padEnd(36, "g")),
    });
    expect(token.length).toBeGreaterThan(24_000);
    const headers = {
      authorization: `Bearer ${token}`,
      "x-forwarded-method": "GET",
      "x-forwarded-uri": "/",
    };
    expect((await fetch(`${t.server.url}/t/${t.id}/gateway/forward`, { headers })).status).toBe(
      200,
    );
  });
});
