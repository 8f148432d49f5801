import { decodeJwt } from "jose";
import { describe, expect, test } from "vitest";
import { signAccessToken } from "../../src/authn/issued-tokens/signing-key.js";
import { startMock } from "../authn/providers/documented.js";
import { bearer, keyOf } from "../support/clients.js";
import { query } from "../support/database.js";
import { GATEWAYS, ROUTES } from "../support/gateways.js";
import { moveClock, signer } from "../support/tenants.js";
import { ada, outcome, useReplicas } from "../support/token-service.js";
import { AUDIENCE } from "../support/tokens.js";

const newTenant = useReplicas();

const decide = async (t, token, action = "cases:read") =>
  (await t.api.authorize({ credential: bearer(token), action })).reason;

/** What each way in says of the token, as a set: one reason when they agree. */
async function everywhere(t, token) {
  const { active, headers } = await t.post("introspect", { token });
  const request = { tenant: t.id, path: "/me", headers: { authorization: `Bearer ${token}` } };
  const answers = [
    await decide(t, token),
    await t.check(token),
    await outcome(t.issue(token)),
    active ? "ok" : headers.get("x-auth-reason"),
    (await GATEWAYS.nginx(t.server.url, request)).reason,
  ];
  return [
    ...new Set(answers.map((answer) => (["granted", "valid"].includes(answer) ? "ok" : answer))),
  ];
}

/** The same token as format 1 wrote it: no record of its actors, or of its provider's set-up. */
async function inFirstFormat(t, token) {
  const claims = decodeJwt(token);
  const { service, email, groups, scopes, claims: read } = claims.verdict.asserted;
  const verdict = {
    ...claims.verdict,
    actors: undefined,
    asserted: { service, email, groups, scopes, claims: read },
  };
  const { signers, replica } = t.server.core;
  return signAccessToken(await signers.keyOf(await replica.tenant(t.id, 0)), {
    ...claims,
    verdict,
  });
}

describe("a delegated token ends with its actor", () => {
  const staff = (more) =>
    signer.provider({ issuer: "staff", realm: "staff", claims: { sub_tenant: "org" }, ...more });
  const config = (more, provider) => ({
    routes: ROUTES,
    providers: { corp: signer.provider(), staff: staff(provider) },
    sub_tenants: { north: {} },
    ...more,
  });
  const sync = (t, entries) =>
    t.api.directorySync({ realm: "staff", entries, removeUnlisted: true, force: true });

  test.each([
    [
      "is disabled",
      (t) => sync(t, [{ externalId: "e1", subject: "gone", disabled: true }]),
      "principal_disabled",
    ],
    ["is removed", (t) => sync(t, []), "principal_disabled"],
    [
      "is revoked by another name",
      (t) => t.api.revokeSubject({ realm: "staff", subject: "e1" }),
      "token_revoked",
    ],
    ["loses its provider", (t) => t.configure(config({}, { disabled: true })), "issuer_unknown"],
    ["has another provider", (t) => t.configure(config({}, { issuer: "other" })), "issuer_unknown"],
    [
      "lacks a required claim",
      (t) => t.configure(config({}, { require: { tier: ["gold"] } })),
      "claim_mismatch",
    ],
    [
      "loses its audience",
      (t) => t.configure(config({}, { audiences: ["api://other"] })),
      "audience_mismatch",
    ],
    ["loses its sub-tenant", (t) => t.api.deleteSubTenant({ id: "north" }), "sub_tenant_unknown"],
  ])("who %s", async (_, cutOff, reason) => {
    const t = await newTenant(config());
    await sync(t, [{ externalId: "e1", subject: "helpdesk" }]);
    const actorToken = await signer.sign({ iss: "staff", sub: "helpdesk", org: "north" });
    const delegated = await t.issue(ada, { actorToken });
    const tokens = [
      delegated,
      await t.issue(delegated),
      await t.issue(ada, { actorToken: delegated }),
    ];
    for (const token of tokens) {
      expect(await everywhere(t, token)).toEqual(["ok"]);
    }
    await cutOff(t);
    for (const token of tokens) {
      expect(await everywhere(t, token)).toEqual([reason]);
    }
    expect(await everywhere(t, await t.issue())).toEqual(["ok"]);
  });

  test("also in a token of format 1, and in a provider's own act claim", async () => {
    const t = await newTenant({ routes: ROUTES });
    const old = await inFirstFormat(
      t,
      await t.issue(ada, { actorToken: await signer.sign({ sub: "helpdesk" }) }),
    );
    const foreign = await signer.sign({ ...ada, act: { sub: "bot", act: { sub: "helpdesk" } } });
    const stranger = await signer.sign({ ...ada, act: { sub: "helpdesk", iss: "elsewhere" } });
    const tokens = [old, await t.issue(old), foreign, await t.issue(foreign)];
    for (const token of tokens) {
      expect(await decide(t, token)).toBe("granted");
    }
    await t.api.directorySync({ entries: [{ externalId: "helpdesk", disabled: true }] });
    for (const token of tokens) {
      expect(await everywhere(t, token)).toEqual(["principal_disabled"]);
    }
    expect(await decide(t, stranger)).toBe("granted");
  });
});

test.each([
  [{ sub: 77 }, "principal_disabled"],
  [{ client_id: "77" }, "principal_disabled"],
  [{ uid: "77" }, "principal_disabled"],
  ["77", "token_malformed"],
  [[{ sub: "77" }], "token_malformed"],
  [{ sub: ["77"] }, "token_malformed"],
  [{ sub: "77 " }, "token_malformed"],
  [{ sub: "fine", act: "77" }, "token_malformed"],
  [{ sub: "fine", client_id: null }, "granted"],
])("a provider's act claim of %j is %s", async (act, reason) => {
  const t = await newTenant({}, signer.provider({ claims: { subject: ["uid", "sub"] } }));
  await t.api.directorySync({ entries: [{ externalId: "77", disabled: true }] });
  expect(await decide(t, await signer.sign({ ...ada, act }))).toBe(reason);
});

test("an exchanged token ends with the issuer alias that its source came by", async () => {
  const t = await newTenant({}, signer.provider({ issuer_aliases: ["old"] }));
  const [byAlias, byIssuer] = [
    await t.issue(await t.issue({ ...ada, iss: "old" })),
    await t.issue(),
  ];
  expect(await decide(t, byAlias)).toBe("granted");
  await t.configure();
  expect([await decide(t, byAlias), await decide(t, byIssuer)]).toEqual([
    "issuer_unknown",
    "granted",
  ]);
});

describe("an exchanged token ends with its provider", () => {
  const other = signer.provider({ issuer: "https://other.example" });

  test.each([
    ["deleted, and another issuer takes its name", true, other],
    ["deleted, and added again", true, signer.provider()],
    ["given another issuer", false, other],
  ])("which is %s", async (_, deleted, successor) => {
    const t = await newTenant({ routes: ROUTES });
    const issued = await t.issue();
    const old = await inFirstFormat(t, issued);
    const tokens = [issued, old, await t.issue(old)];
    if (deleted) {
      await t.api.deleteProvider({ name: "corp" });
    }
    await t.configure({ routes: ROUTES }, successor);
    for (const token of tokens) {
      expect(await everywhere(t, token)).toEqual(["issuer_unknown"]);
    }
    expect(await everywhere(t, await t.issue({ ...ada, iss: successor.issuer }))).toEqual(["ok"]);
  });

  test("even when a replica whose clock is ahead issued it", async () => {
    const t = await newTenant();
    moveClock(5);
    const token = await t.issue();
    moveClock(-5);
    await t.configure({}, other);
    expect(await decide(t, token)).toBe("issuer_unknown");
  });

  test.each([
    [{ audiences: ["api://other"] }, "audience_mismatch"],
    [{ claims: { groups: "teams" } }, "missing_claim"],
    [{ claims: { kind: "idtyp" } }, "missing_claim"],
    [
      { audiences: ["api://other", AUDIENCE], display_name: "Corp", clock_skew_seconds: 5 },
      "granted",
    ],
  ])("and once that has %j, it is %s", async (change, reason) => {
    const t = await newTenant();
    const token = await t.issue(await t.issue());
    await t.configure({}, signer.provider(change));
    expect(await decide(t, token)).toBe(reason);
  });

  test("and keeps no scopes from a claim that is no longer read", async () => {
    const t = await newTenant({}, signer.provider({ claims: { scopes: "scp" } }));
    const token = await t.issue({ sub: "bob", scp: "a:b" });
    expect(await decide(t, token, "a:b")).toBe("granted");
    await t.configure({}, signer.provider({ claims: { scopes: "roles" } }));
    expect(await decide(t, token, "a:b")).toBe("no_grant");
  });
});

test("a client that leaves the file takes its tokens with it, for good", async () => {
  const t = await newTenant();
  const secret = keyOf(`app-${t.id}`);
  const clients = { app: { secret, permissions: ["exchange"], roles: ["reviewer"] } };
  await t.configure({ clients });
  const { accessToken } = await t.server
    .as(secret)
    .exchangeToken({ subjectToken: await signer.sign(ada) });
  const tokens = [accessToken, (await t.grant("app", secret)).access_token];
  const byAdmin = await t.server.admin.exchangeToken({
    tenant: t.id,
    subjectToken: await signer.sign(ada),
  });
  for (const config of [{}, { clients }]) {
    await t.configure(config);
    for (const token of tokens) {
      expect(await decide(t, token)).toBe("token_revoked");
    }
  }
  expect(await decide(t, (await t.grant("app", secret)).access_token)).toBe("granted");
  expect(await decide(t, byAdmin.accessToken)).toBe("granted");
});

test("ValidateToken refuses whom the other ways in refuse", async () => {
  const provider = signer.provider({ claims: { sub_tenant: "org" }, service_pattern: "svc-*" });
  const t = await newTenant({ routes: ROUTES, sub_tenants: { north: {}, south: {} } }, provider);
  await t.api.deleteSubTenant({ id: "north" });
  expect(await everywhere(t, await signer.sign({ ...ada, org: "north" }))).toEqual([
    "sub_tenant_unknown",
  ]);
  expect(await everywhere(t, await signer.sign({ sub: "svc-a", org: "south" }))).toEqual([
    "service_not_registered",
  ]);
});

describe("rules see in an exchanged token what they saw in the original", () => {
  const deny = (when) => ({
    rules: [{ name: "no", effect: "deny", scopes: ["cases:read"], when }],
  });

  test.each([
    ['principal.auth_method == "jwt"', "denied_by_rule", "denied_by_rule"],
    ['principal.auth_method != "jwt"', "granted", "granted"],
    ['principal.auth_method == "issued_token"', "granted", "denied_by_rule"],
    ['principal.display_name == "Ada"', "denied_by_rule", "denied_by_rule"],
    ['principal.vendor == "login.example.com"', "denied_by_rule", "denied_by_rule"],
    ['principal.email == "" && principal.external_id == ""', "denied_by_rule", "denied_by_rule"],
  ])("%s", async (when, original, derived) => {
    const t = await newTenant(deny(when));
    const token = await signer.sign({ ...ada, name: "Ada" });
    const exchanged = await t.issue(await t.issue(token));
    expect(await decide(t, token)).toBe(original);
    expect([
      await decide(t, exchanged),
      await decide(t, await inFirstFormat(t, exchanged)),
    ]).toEqual([derived, derived]);
    expect(
      (await t.api.resolveIdentity({ credential: bearer(exchanged) })).identity.authMethod,
    ).toBe("issued_token");
  });

  test.each([
    [undefined, "denied_by_rule"],
    [{ subject: ["login"] }, "missing_claim"],
  ])("a webhook's external id, with the claims %j", async (claims, inOldToken) => {
    const mock = await startMock({
      "/verify": { verified: true, external_id: "u1", login: "bob" },
    });
    const provider = {
      type: "webhook",
      url: `${mock.url}/verify`,
      default_roles: ["reviewer"],
      claims,
    };
    const t = await newTenant(deny('principal.external_id == "u1"'), provider);
    const exchanged = await t.issue("opaque");
    expect([await decide(t, "opaque"), await decide(t, exchanged)]).toEqual([
      "denied_by_rule",
      "denied_by_rule",
    ]);
    expect(await decide(t, await inFirstFormat(t, exchanged))).toBe(inOldToken);
  });

  test.each([
    ["a condition reads roles", deny('"outsider" in principal.roles'), {}],
    ["a condition reads scopes", deny('"marked" in principal.scopes'), {}],
    ["having no role brings default ones", { rules: [] }, { default_roles: ["reviewer"] }],
  ])(
    "or it is refused, for a claim that came to matter later because %s",
    async (_, rules, provider) => {
      const roles = { reviewer: { scopes: ["cases:read"] }, outsider: { scopes: ["marked"] } };
      const assignments = provider.default_roles ? [] : [{ subject: "bob", roles: ["reviewer"] }];
      const t = await newTenant({ roles, assignments, ...rules }, signer.provider(provider));
      const token = await signer.sign({ sub: "bob", employment: "contractor" });
      const exchanged = await t.issue(token);
      assignments.push({ claim: "employment", value: "contractor", roles: ["outsider"] });
      await t.configure({ roles, assignments, ...rules }, signer.provider(provider));
      expect(await decide(t, token)).not.toBe("granted");
      expect(await decide(t, exchanged)).toBe("missing_claim");
    },
  );
});

test("an actor in a provider's act claim counts when it names that provider as its issuer", async () => {
  const t = await newTenant();
  await t.api.directorySync({ entries: [{ externalId: "helpdesk", disabled: true }] });
  const token = await signer.sign({
    ...ada,
    act: { sub: "helpdesk", iss: signer.provider().issuer },
  });
  expect(await decide(t, token)).toBe("principal_disabled");
});

test("a client that is gone takes its tokens with it, even with no revocation on record", async () => {
  const t = await newTenant();
  const { secret } = await t.api.createClient({ clientId: "app", permissions: ["exchange"] });
  const { accessToken } = await t.server
    .as(secret)
    .exchangeToken({ subjectToken: await signer.sign(ada) });
  await t.api.revokeClient({ clientId: "app" });
  await query(t.server.databaseUrl, "delete from revocations where tenant = $1", [t.id]);
  await t.onNewReplica(async (fresh) =>
    expect(await fresh.check(accessToken)).toBe("token_revoked"),
  );
});

test.each([
  ['principal.email == "bot@example.com"', { email: "bot@example.com" }],
  ['principal.kind == "service"', { idtyp: "app" }],
])(
  "the deny rule %s holds for an exchanged token, from a claim of the original",
  async (when, claims) => {
    const provider = signer.provider({ claims: { kind: "idtyp" }, service_kinds: ["app"] });
    const t = await newTenant(
      { rules: [{ name: "no", effect: "deny", scopes: ["cases:read"], when }] },
      provider,
    );
    expect(await decide(t, await t.issue(await t.issue({ ...ada, ...claims })))).toBe(
      "denied_by_rule",
    );
    expect(await decide(t, await t.issue())).toBe("granted");
  },
);

test("an exchanged token whose original left out its groups needs a directory entry for as long as it lives", async () => {
  const t = await newTenant();
  await t.api.directorySync({ entries: [{ externalId: "e1" }] });
  await t.api.setExternalId({ subject: ada.sub, externalId: "e1" });
  const token = await t.issue({ ...ada, _claim_names: { groups: "src1" } });
  await t.api.setExternalId({ subject: ada.sub, externalId: "" });
  expect(await decide(t, token)).toBe("groups_unknown");
});

test("a second exchange does not turn a claim that was never recorded into an absent one", async () => {
  const t = await newTenant();
  const first = await t.issue({ ...ada, employment: "contractor" });
  const assignments = [
    { subject: ada.sub, roles: ["admin"] },
    { claim: "employment", value: "contractor", roles: ["outsider"] },
  ];
  const roles = { admin: { scopes: ["cases:read"] }, outsider: {} };
  await t.configure({ roles, assignments, rules: [] });
  const second = await t.issue(first);
  const rules = [{ name: "no", effect: "deny", roles: ["outsider"], scopes: ["*"] }];
  await t.configure({ roles, assignments, rules });
  expect(await decide(t, second)).toBe("missing_claim");
});
