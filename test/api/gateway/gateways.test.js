import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { keyOf } from "../../support/clients.js";
import { GATEWAYS, ROUTES, withToken } from "../../support/gateways.js";
import { startIdp } from "../../support/idp.js";
import { send } from "../../support/raw-http.js";
import { signer, useTenants } from "../../support/tenants.js";

const newTenant = useTenants();
const ada = await signer.sign({ sub: "ada@example.com", email: "ada@example.com" });
const nick = await signer.sign({ sub: "nick" });
const expired = await signer.sign({ sub: "ada@example.com", exp: 1 });
const allowWhen = (when, scope = "x") => ({ name: scope, effect: "allow", scopes: [scope], when });

describe.each(Object.keys(GATEWAYS))("%s", (gateway) => {
  async function setUp(more, provider) {
    const t = await newTenant({ routes: ROUTES, ...more }, provider);
    const ask = (path, headers, rest) =>
      GATEWAYS[gateway](t.server.url, { tenant: t.id, path, headers, ...rest });
    return { ...t, ask, why: async (...request) => (await ask(...request)).reason };
  }

  test("statuses, reasons and challenges", async () => {
    const { id, ask } = await setUp();
    const realm = `Bearer realm="${id}"`;
    for (const [path, token, status, reason, challenge] of [
      ["/cases/a%20%C3%A9/?x=1", ada, 200, "granted"],
      ["/health", "junk", 200, "granted"],
      ["/me", nick, 200, "granted"],
      ["/me", "", 401, "token_missing", realm],
      [
        "/me",
        expired,
        401,
        "token_expired",
        `${realm}, error="invalid_token", error_description="token_expired"`,
      ],
      ["/cases/1", nick, 403, "no_grant", `${realm}, error="insufficient_scope"`],
      ["/cases", ada, 403, "no_route"],
      ["/health/../cases/1", ada, 403, "path_ambiguous"],
      ["//health", ada, 403, "path_ambiguous"],
    ]) {
      const reply = await ask(path, token ? withToken(token) : {});
      expect([path, reply.status, reply.reason, reply.headers["www-authenticate"]]).toEqual([
        path,
        status,
        reason,
        challenge,
      ]);
      if (status === 200 || gateway === "nginx") {
        expect(reply.body).toBe("");
      } else {
        expect(JSON.parse(reply.body)).toEqual({ reason, request_id: expect.any(String) });
      }
    }
    expect((await ask("/cases", withToken(ada), { method: "POST" })).status).toBe(200);
    expect(await ask("/health", {}, { tenant: "nobody" })).toMatchObject({
      status: 403,
      reason: "no_route",
    });
  });

  test("a provider's outage is 503", async ({ onTestFinished }) => {
    const idp = await startIdp(signer);
    onTestFinished(idp.close);
    idp.down = true;
    const { ask } = await setUp({ providers: { corp: idp.provider() } });
    const reply = await ask("/me", withToken(await signer.sign({ sub: "sam", iss: idp.issuer })));
    expect(reply).toMatchObject({ status: 503, reason: "discovery_failed" });
  });

  test("the credential is the header, then the cookie, then the query, then the API key", async () => {
    const { id, ask, why } = await setUp({ api_keys: "always" });
    const who = async (...request) => (await ask(...request)).headers["x-auth-subject"];
    const sam = await signer.sign({ sub: "sam" });
    const key = { "x-api-key": keyOf(id) };
    const cookie = {
      ...key,
      cookie: `broken; my_access_token=x; access_token="${nick}"; access_token=y`,
    };
    expect(await who(`/me?token=${sam}`, { ...cookie, authorization: `bEARER ${ada}` })).toBe(
      "ada@example.com",
    );
    expect(await who(`/me?token=${sam}`, { ...cookie, authorization: "Basic eDp5" })).toBe("nick");
    expect(await who(`/me?token=${sam}`, key)).toBe("sam");
    expect(await who("/me", key)).toBe(id);
    expect(await why("/me", { ...cookie, ...withToken(expired) })).toBe("token_expired");
  });

  test("each place for a credential can be renamed or turned off", async () => {
    const { id, why, configure } = await setUp();
    const places = (header, cookie, query, key) =>
      Promise.all([
        why("/me", { [header]: `Bearer ${ada}` }),
        why("/me", { cookie: `${cookie}=${ada}` }),
        why(`/me?${query}=${ada}`),
        why("/me", { [key]: keyOf(id) }),
      ]);
    const use = (token_header, token_cookie, token_query, api_key_header) =>
      configure({
        routes: ROUTES,
        api_keys: "always",
        gateway: { token_header, token_cookie, token_query, api_key_header },
      });
    const usual = ["authorization", "access_token", "token", "x-api-key"];
    const missing = Array(4).fill("token_missing");
    await use("X-Token", "sid", "jwt", "X-Key");
    expect(await places("x-token", "sid", "jwt", "x-key")).toEqual(Array(4).fill("granted"));
    expect(await places(...usual)).toEqual(missing);
    await use("off", "off", "off", "off");
    expect(await places(...usual)).toEqual(missing);
    expect(await places("off", "off", "off", "off")).toEqual(missing);
  });

  test("a query token reaches no log line, audit row or reply", async () => {
    const { ask, server, events } = await setUp({ decision_log: "all" });
    const paths = ["/me", "/health", "/cases/1", "/trial", "/nowhere", "/a/../b", "/%zz"];
    const replies = [await ask(`/me?token=${nick}`, {}, { tenant: "nobody" })];
    for (const path of paths) {
      replies.push(await ask(`${path}?token=${nick}`));
    }
    const rows = await events("decision");
    expect(rows).toHaveLength(paths.length);
    const written = JSON.stringify([rows, server.logs, replies], (_, value) =>
      typeof value === "bigint" ? 0 : value,
    );
    for (const part of nick.split(".")) {
      expect(written).not.toContain(part.slice(0, 30));
    }
  });

  test("rules see the parameters, method, host, path and client address", async () => {
    const when = `resource.type == "doc" && resource.id == "a b" && resource.sub_tenant == "north"
      && resource.properties.kind == "k" && context.method == "PUT" && context.host == "app.example.com"
      && context.path == "/north/k/a b" && context.client_address.inCidr("192.0.2.0/24")`;
    const routes = [
      {
        host: "*.example.com",
        path: "/{sub_tenant}/{kind}/{id}",
        action: "x",
        resource_type: "doc",
      },
    ];
    const { why } = await setUp({ routes, sub_tenants: { north: {} }, rules: [allowWhen(when)] });
    const put = (rest) =>
      why("/north/k/a%20b?q", withToken(nick), {
        method: "PUT",
        host: "App.example.com:8443",
        ...rest,
      });
    expect(await put()).toBe("granted");
    expect(await put({ source: "198.51.100.9" })).toBe("no_grant");
    expect(await put({ host: "example.com" })).toBe("no_route");
  });

  test("other gateways' headers, and the client's own, change nothing", async () => {
    const routes = [
      { host: "open.example.com", path: "/**", public: true },
      { methods: ["OPTIONS"], path: "/**", public: true },
      ...ROUTES,
    ];
    const { ask, why } = await setUp({ routes });
    const spoofed = {
      "x-auth-subject": "root",
      "x-auth-roles": "admin",
      "x-verdict-tenant": "nobody",
    };
    for (const family of ["x-original", "x-forwarded"]) {
      Object.assign(spoofed, {
        [`${family}-uri`]: "/health",
        [`${family}-method`]: "OPTIONS",
        [`${family}-host`]: "open.example.com",
      });
    }
    expect(await why("/me", spoofed)).toBe("token_missing");
    const { headers } = await ask("/health", spoofed);
    for (const name of ["subject", "email", "roles", "sub-tenant"]) {
      expect(headers[`x-auth-${name}`]).toBe("-");
    }
  });

  test("many roles and a name that is not ASCII fit in the reply", async () => {
    const names = Array.from({ length: 400 }, (_, i) => `a-role-with-a-long-name-${i}`);
    const subject = "Zoë 100% 漢";
    const roles = Object.fromEntries(names.map((name) => [name, {}]));
    const { ask } = await setUp({ roles, rules: [], assignments: [{ subject, roles: names }] });
    const { headers } = await ask("/me", withToken(await signer.sign({ sub: subject })));
    expect(decodeURIComponent(headers["x-auth-subject"])).toBe(subject);
    const shown = headers["x-auth-roles"].split(",");
    expect(shown.pop()).toBe(`+${400 - shown.length}`);
    expect(names).toEqual(expect.arrayContaining(shown));
    expect(JSON.stringify(headers).length).toBeLessThan(4000);
  });

  test("a shadow route passes a denial, logs and counts it, and still needs authentication", async () => {
    const { id, ask, events, server, sync } = await setUp({ decision_log: "off" });
    expect(await ask("/trial", withToken(nick))).toMatchObject({ status: 200, reason: "no_grant" });
    expect((await ask("/trial")).status).toBe(401);
    expect((await ask("/trial", withToken(expired))).status).toBe(401);
    await sync([{ externalId: "nick", disabled: true }]);
    expect(await ask("/trial", withToken(nick))).toMatchObject({
      status: 403,
      reason: "principal_disabled",
    });
    expect(await events("decision")).toMatchObject([
      { subject: "nick", details: { shadow: true, allowed: false } },
    ]);
    expect(
      await server.metric(`verdict_shadow_decisions_total{tenant="${id}",reason="no_grant"}`),
    ).toBe(1);
  });

  test("it allows what Authorize allows, and nothing else", async () => {
    const actions = ["cases:read", "cases:submit", "users:add"];
    const routes = actions.map((action, i) => ({
      path: `/${i}/{sub_tenant}/{owner}/{id}`,
      action,
    }));
    const rules = [
      allowWhen("resource.properties.owner == principal.subject", "cases:read"),
      { name: "sealed", effect: "deny", scopes: ["cases:*"], when: 'resource.id == "sealed"' },
    ];
    const t = await setUp(
      { routes, rules, sub_tenants: { north: {}, south: {} } },
      { claims: { sub_tenant: "org" } },
    );
    const pick = fc.constantFrom;
    const claims = fc.record({
      sub: pick("ada@example.com", "nick"),
      org: pick("north", "north", "north", "west"),
      groups: fc.subarray(["case-submitters", "case-reviewers"]),
    });
    const seen = new Set();
    await fc.assert(
      fc.asyncProperty(
        claims,
        fc.nat(2),
        pick("north", "north", "south"),
        pick("nick", "sam"),
        pick("1", "sealed"),
        async (who, i, sub_tenant, owner, id) => {
          const token = await signer.sign(who);
          const resource = { id, subTenant: sub_tenant, properties: { sub_tenant, owner, id } };
          const { allowed, reason } = await t.authorize(token, actions[i], { resource });
          const reply = await t.ask(`/${i}/${sub_tenant}/${owner}/${id}`, withToken(token));
          expect([reply.status === 200, reply.reason]).toEqual([allowed, reason]);
          seen.add(reason);
        },
      ),
      { seed: 3, numRuns: 50 },
    );
    expect(seen.size).toBeGreaterThan(3);
  });
});

test.each([
  ["nginx", "x-original", "x-forwarded"],
  ["forward", "x-forwarded", "x-original"],
])(
  "%s refuses a request whose own headers are absent or repeated",
  async (endpoint, own, other) => {
    const { id, server } = await newTenant({ routes: [{ path: "/**", public: true }] });
    const status = async (headers) =>
      (
        await send(server.url, {
          path: `/t/${id}/gateway/${endpoint}`,
          method: "GET",
          http2: false,
          headers,
        })
      ).status;
    expect(await status({ [`${own}-method`]: "GET", [`${own}-uri`]: "/a" })).toBe(200);
    expect(await status({ [`${other}-method`]: "GET", [`${own}-uri`]: "/a" })).toBe(403);
    expect(await status({ [`${own}-method`]: "GET", [`${other}-uri`]: "/a" })).toBe(403);
    expect(await status({ [`${own}-method`]: "GET", [`${own}-uri`]: ["/a?", "/b"] })).toBe(403);
    expect(await status({ [`${own}-method`]: ["GET", "PUT"], [`${own}-uri`]: "/a" })).toBe(403);
  },
);

test.each([
  ["forward", 0, { source: "10.0.0.1, 192.0.2.7" }, "192.0.2.7"],
  ["forward", 0, { source: "::ffff:192.0.2.7" }, "192.0.2.7"],
  ["forward", 1, { source: "10.0.0.1, 192.0.2.9, 192.0.2.7" }, "192.0.2.9"],
  ["envoy", 0, { headers: { "x-forwarded-for": "10.0.0.1" } }, "192.0.2.7"],
  ["envoy", 1, { headers: { "x-forwarded-for": "10.0.0.1, 192.0.2.9" } }, "192.0.2.9"],
  ["envoy", 1, { headers: { "x-forwarded-for": "10.0.0.1, 192.0.2.9,192.0.2.7" } }, "192.0.2.9"],
])(
  "%s behind %i proxies reads %j as from %s",
  async (gateway, trusted_proxies, request, address) => {
    const rules = [allowWhen(`context.client_address == "${address}"`)];
    const { id, server } = await newTenant({
      routes: [{ path: "/", action: "x" }],
      rules,
      gateway: { trusted_proxies },
    });
    const headers = { ...request.headers, ...withToken(nick) };
    expect(
      (await GATEWAYS[gateway](server.url, { ...request, tenant: id, path: "/", headers })).reason,
    ).toBe("granted");
  },
);

test("inCidr knows both families, and a malformed address or range is an error", async () => {
  const rules = [
    {
      name: "blocked",
      effect: "deny",
      scopes: ["*"],
      when: "context.address.inCidr(context.range)",
    },
  ];
  const { reason } = await newTenant({ rules });
  for (const [address, range, expected] of [
    ["10.255.255.255", "10.0.0.0/8", "denied_by_rule"],
    ["11.0.0.0", "10.0.0.0/8", "granted"],
    ["::ffff:10.0.0.1", "10.0.0.0/8", "denied_by_rule"],
    ["2001:db8::1", "2001:db8::/32", "denied_by_rule"],
    ["2001:db9::1", "2001:db8::/32", "granted"],
    ["10.0.0.1", "2001:db8::/32", "granted"],
    ["10.0.0", "10.0.0.0/8", "rule_error"],
    ["10.0.0.1", "10.0.0.0", "rule_error"],
    ["10.0.0.1", "10.0.0.0/33", "rule_error"],
  ]) {
    expect(
      await reason(ada, "cases:read", { context: { address, range } }),
      `${address} ${range}`,
    ).toBe(expected);
  }
});
