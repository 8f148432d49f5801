import { setImmediate as nextTurn } from "node:timers/promises";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { parseJws } from "../../../src/authn/jwt/jws.js";
import { JwtVerifier } from "../../../src/authn/providers/jwt-verifier.js";
import { parseConfig } from "../../../src/config/load.js";
import { createLog } from "../../../src/platform/log.js";
import { DISCOVERY, startIdp } from "../../support/idp.js";
import { newSigner } from "../../support/tokens.js";

const [first, second] = [await newSigner(), await newSigner()];
let idp;

beforeEach(async () => {
  idp = await startIdp(first);
  vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"] });
});
afterEach(() => {
  vi.useRealTimers();
  idp.close();
});

const skip = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
async function until(done) {
  while (!done()) {
    await nextTurn();
  }
}

function start(more) {
  const { config } = parseConfig(
    JSON.stringify({ tenants: { t: { providers: { p: idp.provider(more) } } } }),
    "test",
  );
  const fetches = [];
  const metrics = { keyFetches: { add: (_, result) => fetches.push(result) } };
  const verifier = new JwtVerifier(config.tenants.t.providers.p, {
    tenant: "t",
    provider: "p",
    log: createLog("silent"),
    metrics,
  });
  onTestFinished(() => verifier.close());
  const verify = async (key, header) =>
    verifier.verify({ jws: parseJws(await key.sign({ sub: "bob" }, header)) });
  return {
    fetches,
    verify,
    check: async (key, header) => (await verify(key, header)).reason ?? "valid",
  };
}

test("concurrent misses share one fetch", async () => {
  const { check } = start();
  const many = (key) => Promise.all(Array.from({ length: 10 }, () => check(key)));
  expect(new Set(await many(first))).toEqual(new Set(["valid"]));
  expect(idp.requests).toEqual([DISCOVERY, "/keys"]);
  idp.keys.push(second.jwk);
  expect(new Set(await many(second))).toEqual(new Set(["valid"]));
  expect(idp.requests).toEqual([DISCOVERY, "/keys", "/keys"]);
});

test("keys refresh in the background before they expire, and discovery after an hour", async () => {
  const { check, verify, fetches } = start();
  const verified = await verify(first);
  vi.advanceTimersByTime(299_000);
  await until(() => fetches.length === 2);
  expect(verified.holds(Date.now() + 100_000)).toBe(true);
  expect(idp.count(DISCOVERY)).toBe(1);
  skip(3600);
  expect(await check(first)).toBe("valid");
  expect(idp.count(DISCOVERY)).toBe(2);
});

test("an unknown kid refetches at once, then at most every 10 seconds", async () => {
  const { check } = start();
  await check(first);
  expect(await check(second)).toBe("key_not_found");
  idp.keys.push(second.jwk);
  skip(9.9);
  expect(await check(second)).toBe("key_not_found");
  expect(idp.count("/keys")).toBe(2);
  skip(0.1);
  expect(await check(second)).toBe("valid");
});

test.each([
  ["tokens", [first.jwk], { kid: undefined }],
  ["old keys", [{ ...first.jwk, kid: undefined }], {}],
])("a rotation is noticed at once when %s have no kid", async (_, keys, header) => {
  idp.keys = keys;
  const { check } = start();
  expect(await check(first, header)).toBe("valid");
  idp.keys = [second.jwk];
  expect(await check(second, header)).toBe("valid");
});

test.each([0, 100])(
  "with the IdP down, keys last their TTL and %i stale seconds",
  async (stale) => {
    const { check, verify } = start({ jwks_max_stale_seconds: stale });
    const verified = await verify(first);
    idp.down = true;
    skip(299 + stale);
    expect(await check(first)).toBe("valid");
    skip(1);
    expect(verified.holds(Date.now())).toBe(false);
    expect(await check(first)).toBe("provider_unavailable");
  },
);

test("an IdP that is down at start is not hammered, and is picked up unaided", async () => {
  idp.down = true;
  const { check, fetches } = start();
  for (let i = 0; i < 5; i++) {
    expect(await check(first)).toBe("discovery_failed");
  }
  expect(idp.requests).toHaveLength(1);
  idp.down = false;
  vi.advanceTimersByTime(1000);
  await until(() => fetches.includes("ok"));
  expect(await check(first)).toBe("valid");
});

test.each([
  [
    "/keys",
    /1 MiB/,
    (reply) => reply.end(JSON.stringify({ keys: idp.keys, pad: "x".repeat(2 ** 20) })),
  ],
  ["/keys", /JSON object/, (reply) => reply.end("<html>")],
  ["/keys", /"keys" list/, (reply) => reply.end("{}")],
  [
    "/keys",
    /redirects/,
    (reply) => reply.writeHead(302, { location: `${idp.issuer}/moved` }).end(),
  ],
  ["/keys", /5 seconds/, () => vi.advanceTimersByTime(5000)],
  [
    DISCOVERY,
    /for the issuer/,
    (reply) => reply.end(JSON.stringify({ issuer: "x", jwks_uri: `${idp.issuer}/moved` })),
  ],
  [DISCOVERY, /no jwks_uri/, (reply) => reply.end(JSON.stringify({ issuer: idp.issuer }))],
])("a bad reply from %s fails with %s", async (path, cause, reply) => {
  idp.replies[path] = reply;
  const { reason, message } = await start().verify(first);
  expect(reason).toBe(path === DISCOVERY ? "discovery_failed" : "provider_unavailable");
  expect(message).toMatch(cause);
  expect(idp.count("/moved")).toBe(0);
});

test("junk in a key set does not cost it its good keys", async () => {
  idp.keys.unshift(null, 7, { kty: "RSA" }, { kty: "oct", k: "AAAA" });
  expect(await start().check(first)).toBe("valid");
});

test("a key or a URL in a token's header is never used", async () => {
  const url = `${idp.issuer}/other`;
  idp.replies["/other"] = (reply) => reply.end(JSON.stringify({ keys: [second.jwk] }));
  expect(await start().check(second, { jku: url, x5u: url, kid: url, jwk: second.jwk })).toBe(
    "key_not_found",
  );
  expect(idp.count("/other")).toBe(0);
});
