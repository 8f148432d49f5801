import { afterAll, afterEach, describe, expect, test, vi } from "vitest";
import { casesTenant } from "../../support/cases.js";
import { checkRequest, field } from "../../support/envoy.js";
import { callCheck, GATEWAYS, ROUTES, withToken } from "../../support/gateways.js";
import { framed } from "../../support/raw-http.js";
import { startVerdict } from "../../support/server.js";
import { newSigner } from "../../support/tokens.js";

const signer = await newSigner();
const ada = await signer.sign({ sub: "ada@example.com", email: "ada@example.com" });
const only = (path) => ({ routes: [{ path, public: true }] });
const tenants = {
  acme: casesTenant(signer.provider(), { routes: ROUTES }),
  default: only("/default"),
  other: only("/é"),
};
const fast = await startVerdict(tenants);
const adapterOnly = await startVerdict(undefined, {
  databaseUrl: fast.databaseUrl,
  fastLane: false,
});
afterAll(() => Promise.all([fast.close(), adapterOnly.close()]));
afterEach(() => vi.restoreAllMocks());

const GOOD = { tenant: "acme", path: "/cases/1", headers: withToken(ada) };
const good = checkRequest(GOOD);
const fail = () => {
  throw new Error("a private detail");
};

describe.each([
  ["on", fast],
  ["off", adapterOnly],
])("with the fast lane %s", (_, { url, core }) => {
  const check = (request, metadata) =>
    callCheck(url, framed(checkRequest({ ...GOOD, ...request })), metadata);

  test.each([false, true])(
    "an approval overwrites the identity and removes strays (raw headers: %s)",
    async (raw) => {
      const headers = {
        "x-auth-subject": "root",
        "x-auth-admin": "1",
        x_auth_roles: "admin",
        "x-author": "me",
      };
      const extra = [field(12, field(1, "sni")), field(999, "from a later Envoy")];
      const reply = await check({ raw, extra, headers, path: `/cases/1?token=${ada}` });
      expect(reply).toMatchObject({
        code: 0,
        overwrites: true,
        headers: {
          "x-auth-subject": "ada@example.com",
          "x-auth-email": "ada@example.com",
          "x-auth-sub-tenant": "-",
        },
        headersToRemove: ["x-auth-admin", "x_auth_roles"],
        parametersToRemove: ["token"],
        metadata: {
          subject: "ada@example.com",
          reason: "granted",
          roles: expect.arrayContaining(["admin"]),
        },
      });
    },
  );

  test("one identity's replies each have their own reason and decision", async () => {
    const headers = withToken(await signer.sign({ sub: "nick" }));
    const replies = [];
    for (const path of ["/me", "/trial", "/me", "/cases/1"]) {
      replies.push(await check({ path, headers }));
    }
    expect(replies.map(({ reason }) => reason)).toEqual([
      "granted",
      "no_grant",
      "granted",
      "no_grant",
    ]);
    expect(replies[2].headers).toEqual(replies[0].headers);
    expect(new Set(replies.map(({ metadata }) => metadata.decision_id)).size).toBe(4);
  });

  test("repeated raw headers are joined", async () => {
    const cookies = [
      ["cookie", Buffer.from([0x61, 0x3d, 0xff])],
      ["cookie", `access_token=${ada}`],
    ];
    expect((await check({ raw: true, headers: cookies })).code).toBe(0);
    const twice = [
      ["authorization", `Bearer ${ada}`],
      ["authorization", "Bearer other"],
    ];
    expect(await check({ raw: true, headers: twice })).toMatchObject({ code: 16, status: 401 });
  });

  test("the tenant is the context extension, else the call's metadata, else default", async () => {
    const other = { "x-verdict-tenant": "other" };
    expect((await check({}, other)).code).toBe(0);
    expect((await check({ tenant: "", path: "/é" }, other)).code).toBe(0);
    expect((await check({ tenant: "", path: "/default" })).code).toBe(0);
    expect((await check({ tenant: "", path: "/é", headers: other })).code).toBe(7);
  });

  test.each([
    ["an empty message", framed(Buffer.alloc(0))],
    ["garbage", framed(Buffer.alloc(40, 0xff))],
    ["a cut message", framed(good.subarray(0, -9))],
    ["no body", Buffer.alloc(0)],
    ["a cut prefix", Buffer.alloc(3)],
    ["a cut frame", framed(good).subarray(0, -3)],
    ["two frames", Buffer.concat([framed(good), framed(good)])],
    ["a frame that claims 4 GiB", framed(good, 0, 2 ** 32 - 1)],
    ["a frame marked as compressed", framed(good, 1)],
    ["broken compression", framed(good, 1), { "grpc-encoding": "gzip" }],
    ["an unknown compression", framed(good, 1), { "grpc-encoding": "lzma" }],
    ["a malformed deadline", framed(good), { "grpc-timeout": "soon" }],
    [
      "a message over the limit",
      framed(checkRequest({ ...GOOD, extra: [field(99, Buffer.alloc(1 << 20))] })),
    ],
    ["an unknown tenant", framed(checkRequest({ ...GOOD, tenant: "nobody" }))],
    ["a tenant that cannot exist", framed(checkRequest({ ...GOOD, tenant: "a\0\r\né" }))],
  ])("%s is a denial in the message", async (_, body, metadata) => {
    const { code, status } = await callCheck(url, body, metadata);
    expect(code).not.toBe(0);
    expect(status).toBeGreaterThanOrEqual(403);
  });

  test.each([
    [
      "a stale replica",
      "unavailable",
      () => vi.spyOn(core.replica.options, "maxStalenessMs", "get").mockReturnValue(-1),
    ],
    ["an error", "internal", () => vi.spyOn(core.decider, "decide").mockImplementation(fail)],
    [
      "a late error",
      "internal",
      () => vi.spyOn(core.authenticator, "identify").mockImplementation(async () => fail()),
    ],
  ])("%s is a denial at every gateway", async (_, reason, spoil) => {
    spoil();
    for (const ask of Object.values(GATEWAYS)) {
      const reply = await ask(url, GOOD);
      expect(reply).toMatchObject({ status: 503, reason });
      expect(JSON.stringify(reply)).not.toContain("private detail");
    }
  });
});

test("Envoy's HTTP mode names the stray headers to remove", async () => {
  const reply = await GATEWAYS.envoyHttp(fast.url, {
    ...GOOD,
    headers: { ...GOOD.headers, "x-auth-admin": "1", "x-auth-roles": "x" },
  });
  expect(reply.headers["x-envoy-auth-headers-to-remove"]).toBe("x-auth-admin");
});
