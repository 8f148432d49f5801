import { describe, expect, test } from "vitest";
import { DISCOVERY } from "../../../support/idp.js";
import { moveClock, signer, useTenants } from "../../../support/tenants.js";
import { newSigner } from "../../../support/tokens.js";
import { documented, SECRET, startMock, verdictOn } from "../documented.js";

const newTenant = useTenants();
const other = await newSigner();
const [A, B, C] = [..."123"].map((digit) =>
  "xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx".replaceAll("x", digit),
);
const v1 = (tid) => `https://sts.windows.net/${tid}/`;
const groupsPath = (oid) => `/graph/v1.0/users/${oid}/transitiveMemberOf/microsoft.graph.group`;
const page = (id, next) => ({ value: [{ id }], "@odata.nextLink": next });

/** Like Entra's, the keys have no `alg`. */
async function entra(name, change) {
  const mock = await startMock({
    "/v2/keys": { keys: [signer.jwk] },
    "/v1/keys": { keys: [other.jwk] },
  });
  const { routes, url } = mock;
  const v2 = (tid) => `${url}/${tid}/v2.0`;
  for (const [path, tid] of [
    [A, A],
    ["organizations", "{tenantid}"],
  ]) {
    const metadata = (issuer, keys) => (request) => ({
      issuer,
      jwks_uri: url + keys + request.url.slice(request.path.length),
    });
    routes[`/${path}/v2.0${DISCOVERY}`] = metadata(v2(tid), "/v2/keys");
    routes[`/${path}${DISCOVERY}`] = metadata(v1(tid), "/v1/keys");
  }
  routes[`/${A}/oauth2/v2.0/token`] = { access_token: "graph-token", expires_in: 3600 };
  const t = await newTenant({
    providers: { entra: { ...documented(name, mock), ...change?.(mock) } },
  });
  const sign = ({ tid = A, ...claims } = {}, header = {}, key = signer) =>
    key.sign({ iss: v2(tid), tid, oid: "o1", sub: "pairwise", azp: "web", ...claims }, header);
  return {
    t,
    mock,
    routes,
    v2,
    reason: async (claims, action) => t.reason(await sign(claims), action),
    who: async (...token) => t.resolve(await sign(...token)),
    check: (...token) => verdictOn(t, sign(...token)),
  };
}

test("both versions name one person, each under its own keys and audience", async () => {
  const { who } = await entra("entra");
  const expected = { subject: "o1", kind: "user" };
  const scp = "cases:read reports:read";
  expect(await who({ scp, aud: "aaaaaaaa-aaaa-4aaa-8aaa-aaaaaaaaaaaa" })).toMatchObject(expected);
  expect(
    await who({ scp, iss: v1(A), sub: "another", azp: undefined, appid: "web" }, {}, other),
  ).toMatchObject(expected);
  expect(await who({ iss: v1(A) })).toBe("key_not_found");
  expect(await who({ roles: ["Cases.Read"] })).toMatchObject({ subject: "o1", scopes: [] });
  expect(await who({ oid: undefined })).toBe("missing_claim");
  expect(await who({ tid: B })).toBe("issuer_unknown");
  expect(await who({}, {}, await newSigner("PS256", signer.jwk.kid))).toBe("algorithm_not_allowed");
});

test("a user needs both a role and the delegated scope", async () => {
  const { reason } = await entra("entra");
  const [scp, groups] = ["cases:read reports:read", ["case-reviewers", "case-submitters"]];
  expect(await reason({ scp }, "cases:read")).toBe("no_grant");
  expect(await reason({ scp, groups }, "cases:read")).toBe("granted");
  expect(await reason({ scp, groups }, "cases:submit")).toBe("no_grant");
});

test("an application's own token has its roles once idtyp marks it and it is listed", async () => {
  const { t, reason } = await entra("entra");
  const app = { idtyp: "app", groups: ["case-reviewers"] };
  expect(await reason({ ...app, idtyp: undefined }, "cases:read")).toBe("no_grant");
  expect(await reason(app, "cases:read")).toBe("service_not_registered");
  await t.sync([{ externalId: "o1" }]);
  expect(await reason(app, "cases:read")).toBe("granted");
});

test("a token for Graph, and a version 1 token at another type, get their cures", async () => {
  const { check } = await entra("entra");
  const forGraph = { aud: "00000003-0000-0000-c000-000000000000" };
  expect(await check(forGraph, { nonce: "n", kid: signer.jwk.kid }, other)).toMatch(
    /^signature_invalid.*own API's scope/,
  );
  expect(await verdictOn(await newTenant(), signer.sign({ iss: v1(A) }))).toMatch(
    /^issuer_unknown.*type: entra_id/,
  );
});

test("app_id stays on every discovery and key URL", async () => {
  const { check, mock } = await entra("entra", () => ({ app_id: "app1" }));
  expect([await check(), await check({ iss: v1(A) }, {}, other)]).toEqual(["valid", "valid"]);
  expect(mock.requests.map(({ url }) => url.split("?")[1])).toEqual(Array(4).fill("appid=app1"));
});

describe("several tenants", () => {
  test("tid must be allowed and be the issuer's, and is part of the subject", async () => {
    const { who, v2 } = await entra("partners");
    expect(await who()).toMatchObject({ subject: `${A}/o1` });
    expect(await who({ tid: B, iss: v1(B) }, {}, other)).toMatchObject({ subject: `${B}/o1` });
    expect(await who({ tid: C })).toBe("issuer_unknown");
    expect(await who({ iss: v2("{tenantid}") })).toBe("issuer_unknown");
    for (const tid of [B, C, null, [A]]) {
      expect(await who({ tid, iss: v2(A) })).toBe("claim_mismatch");
    }
  });

  test("one tenant cannot name another's user", async () => {
    const { who } = await entra("partners");
    expect(await who({ tid: B, tid_oid: `${A}/o1` })).toMatchObject({ subject: `${B}/o1` });
    expect(await who({ tid: B, tid_oid: `${A}/o1`, oid: undefined })).toBe("missing_claim");
  });

  test("a key signs only for its own issuer", async () => {
    const { who, check } = await entra("partners", ({ routes, url }) => {
      const keys = [
        { ...signer.jwk, issuer: `${url}/{tenantid}/v2.0` },
        { ...other.jwk, issuer: `${url}/${B}/v2.0` },
      ];
      routes["/v2/keys"] = { keys };
    });
    expect([await check(), await check({ tid: B }, {}, other)]).toEqual(["valid", "valid"]);
    expect(await who({}, {}, other)).toBe("key_not_found");
  });

  test("a key whose issuer cannot be read signs for nobody", async () => {
    const { who } = await entra("partners", ({ routes }) => {
      routes["/v2/keys"] = { keys: [{ ...signer.jwk, issuer: [B] }] };
    });
    expect(await who()).toBe("key_not_found");
  });

  test("one tenant's trouble with Graph leaves the others alone", async () => {
    const graph = ({ url }) => ({
      graph: { client_id: "g", client_secret: SECRET, url: `${url}/graph` },
    });
    const { who, routes } = await entra("partners", graph);
    routes[`/${B}/oauth2/v2.0/token`] = [429, { "retry-after": "60" }];
    routes[groupsPath("o1")] = page("g1");
    expect(await who({ tid: B, hasgroups: true })).toBe("provider_unavailable");
    expect(await who({ hasgroups: true })).toMatchObject({ groups: ["g1"] });
  });
});

describe("too many groups", () => {
  const overage = ({ url }) => ({
    _claim_names: { groups: "src1" },
    _claim_sources: { src1: { endpoint: `${url}/embedded` } },
  });

  test("without Graph or the directory they are unknown, and the token's URL is not fetched", async () => {
    const { who, mock } = await entra("entra", () => ({ graph: undefined }));
    for (const claims of [overage(mock), { hasgroups: true }]) {
      expect(await who(claims)).toBe("groups_unknown");
    }
    expect(mock.to("/embedded")).toEqual([]);
  });

  test("the directory comes before Graph", async () => {
    const { t, who, mock } = await entra("entra");
    await t.sync([{ externalId: "o1", groups: ["case-reviewers"] }]);
    expect(await who(overage(mock))).toMatchObject({ roles: ["reviewer"] });
    expect(mock.to("/graph")).toEqual([]);
  });

  test("Graph is paged, and cached for five minutes", async () => {
    const { who, mock, routes } = await entra("entra");
    routes[groupsPath("o1")] = page("g1", `${mock.url}/graph/next`);
    routes["/graph/next"] = page("case-reviewers");
    moveClock();
    for (const uti of "ab") {
      expect((await who({ ...overage(mock), uti })).groups).toEqual(["case-reviewers", "g1"]);
    }
    expect(mock.to("/graph/").map(({ headers }) => headers.authorization)).toEqual(
      Array(2).fill("Bearer graph-token"),
    );
    routes["/graph/next"] = page("g2");
    moveClock(300);
    expect((await who(overage(mock))).groups).toEqual(["g1", "g2"]);
    expect(
      mock.to("/token").map(({ body }) => new URLSearchParams(body).get("client_secret")),
    ).toEqual([SECRET]);
    expect(mock.to("/embedded")).toEqual([]);
  });

  test.each([[{}], [{ id: 7 }], ["g2"]])(
    "a group that Graph gives as %j is not left out",
    async (group) => {
      const { check, mock, routes } = await entra("entra");
      routes[groupsPath("o1")] = { value: [{ id: "g1" }, group] };
      expect(await check(overage(mock))).toMatch(/^provider_unavailable.*no id/);
    },
  );

  test("a partial list is never used, and a next page elsewhere is not fetched", async () => {
    const { who, mock, routes } = await entra("entra");
    routes["/graph/broken"] = 500;
    for (const next of ["/graph/broken", "/elsewhere"]) {
      routes[groupsPath("o1")] = page("case-reviewers", mock.url + next);
      expect(await who(overage(mock))).toBe("provider_unavailable");
    }
    expect(mock.to("/elsewhere")).toEqual([]);
    expect(await who({ ...overage(mock), oid: "stranger" })).toBe("groups_unknown");
  });

  test("a short Retry-After is waited out, and a long one pauses the calls", async () => {
    const { who, mock, routes } = await entra("entra");
    const replies = [
      [429, { "retry-after": "0" }],
      page("g1"),
      [429, { "retry-after": "60" }],
      page("g2"),
    ];
    routes[groupsPath("o1")] = routes[groupsPath("o2")] = () => replies.shift();
    const second = () => who({ hasgroups: true, oid: "o2" });
    moveClock();
    expect((await who(overage(mock))).groups).toEqual(["g1"]);
    expect(await second()).toBe("provider_unavailable");
    moveClock(59);
    expect(await second()).toBe("provider_unavailable");
    moveClock(1);
    expect((await second()).groups).toEqual(["g2"]);
  });
});
