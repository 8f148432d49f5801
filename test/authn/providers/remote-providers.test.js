import { createHmac } from "node:crypto";
import { describe, expect, test, vi } from "vitest";
import { DISCOVERY } from "../../support/idp.js";
import { moveClock, signer, useTenants } from "../../support/tenants.js";
import { newSigner, nowSeconds } from "../../support/tokens.js";
import { documented, SECRET, startMock, verdictOn } from "./documented.js";

const newTenant = useTenants();
const YES = { verified: true, external_id: "u1" };

async function remote(name, routes, change, others) {
  const mock = await startMock(routes);
  const t = await newTenant({
    providers: { p: { ...documented(name, mock), realm: "default", ...change }, ...others },
  });
  return { t, mock };
}
const webhook = (reply, ...rest) => remote("webhook", { "/verify": reply }, ...rest);

describe("userinfo", () => {
  const userinfo = ({ headers }) =>
    headers.authorization === "Bearer good" ? { sub: "bob" } : 401;

  test("an OIDC endpoint, given or discovered", async () => {
    const { t, mock } = await remote("userinfo", { "/userinfo": userinfo });
    mock.routes[DISCOVERY] = { issuer: mock.url, userinfo_endpoint: `${mock.url}/userinfo` };
    for (const each of [
      t,
      await newTenant({ providers: { p: { type: "userinfo", issuer: mock.url } } }),
    ]) {
      expect(await each.resolve("good")).toMatchObject({ subject: "bob" });
      expect(await each.resolve("bad")).toBe("credential_rejected");
      expect(await each.resolve("line\r\nbreak")).toBe("token_malformed");
    }
  });

  test("a token service is asked who it is only once it says that the token is valid", async () => {
    const { t, mock } = await remote("token-service", {
      "/is_token_valid": 200,
      "/user_info": { sub: "bob" },
    });
    expect(await t.resolve("good")).toMatchObject({ subject: "bob" });
    const headers = { authorization: "Bearer good" };
    expect(mock.requests).toMatchObject([
      { method: "POST", url: "/is_token_valid", headers, body: '{"provider":"azure"}' },
      { method: "GET", url: "/user_info?provider=azure", headers },
    ]);
    for (const [status, reason] of [
      [401, "credential_rejected"],
      [204, "provider_unavailable"],
      [500, "provider_unavailable"],
    ]) {
      mock.routes["/is_token_valid"] = status;
      expect(await t.resolve(`t${status}`)).toBe(reason);
    }
    expect(mock.to("/user_info")).toHaveLength(1);
  });

  test("tokens that are too long for the provider shut nobody out", async () => {
    const { t } = await remote("userinfo", { "/userinfo": userinfo });
    moveClock();
    for (const letter of "abcd") {
      expect(await t.validate(letter.repeat(20_000))).toBe("credential_rejected");
    }
    expect(await t.validate("good")).toBe("valid");
  });
});

describe("webhook", () => {
  test("the request is signed, and the reply may add claims but not replace the id", async () => {
    const { t, mock } = await webhook({
      ...YES,
      name: "Bob",
      claims: { groups: ["case-reviewers"], external_id: "x" },
    });
    moveClock();
    expect(await t.resolve("abc")).toMatchObject({
      subject: "u1",
      externalId: "u1",
      displayName: "Bob",
      roles: ["reviewer"],
    });
    const [{ body, headers }] = mock.requests;
    expect(body).toBe('{"token":"abc"}');
    expect(headers).toMatchObject({
      "x-verdict-timestamp": `${nowSeconds()}`,
      "x-verdict-signature": `sha256=${createHmac("sha256", SECRET).update(`${nowSeconds()}.${body}`).digest("hex")}`,
    });
  });

  test.each([
    [{ ...YES, verified: "true" }, "credential_rejected"],
    [{ ...YES, verified: false }, "credential_rejected"],
    [{ verified: true, claims: { external_id: "u1" } }, "credential_rejected"],
    [{ ...YES, external_id: " " }, "credential_rejected"],
    [403, "credential_rejected"],
    [204, "provider_unavailable"],
    [[302, { location: "/verify" }], "provider_unavailable"],
    ["<html>", "provider_unavailable"],
  ])("the reply %j is %s", async (reply, reason) => {
    expect(await (await webhook(reply)).t.validate("abc")).toBe(reason);
  });
});

describe("routing", () => {
  test("a token with a known issuer, however flawed, never reaches another provider", async () => {
    const off = signer.provider({
      issuer: "https://off.example.com",
      realm: "off",
      disabled: true,
    });
    const { t, mock } = await webhook(YES, {}, { corp: signer.provider(), off });
    const good = await signer.sign({ sub: "bob" });
    const own = (await t.exchange(good)).accessToken;
    const disabled = await signer.sign({ sub: "bob", iss: off.issuer });
    const flawed = [good, own, disabled].flatMap((token) => [
      `${token}=`,
      `${token.slice(0, -1)}B`,
    ]);
    for (const token of [
      ...flawed,
      disabled,
      { sub: "bob", exp: 1 },
      await (await newSigner()).sign({ sub: "bob" }),
    ]) {
      expect(await t.validate(token)).not.toBe("valid");
    }
    expect(await t.validate(good, { provider: "p" })).toBe("issuer_unknown");
    expect(mock.requests).toEqual([]);
    for (const token of ["opaque", { iss: "https://new.example.com" }]) {
      expect(await t.validate(token)).toBe("valid");
    }
  });

  test("among several the request picks, and a no or an outage is final", async () => {
    const second = await startMock({ "/verify": YES });
    const reply = ({ body }) => (body.includes("down") ? 503 : 401);
    const { t } = await webhook(reply, {}, { second: documented("webhook", second) });
    expect(await verdictOn(t, "abc")).toMatch(/^issuer_unknown.*Name one of \["p","second"\]/);
    expect(await verdictOn(t, "abc", "typo")).toMatch(
      /^issuer_unknown.*no enabled provider named "typo"\.$/,
    );
    expect(await t.validate("abc", { provider: "p" })).toBe("credential_rejected");
    expect(await t.validate("down", { provider: "p" })).toBe("provider_unavailable");
    expect(second.requests).toEqual([]);
    expect(await t.validate("abc", { provider: "second" })).toBe("valid");
    expect(await t.validate("abc", { provider: "p" })).toBe("credential_rejected");
  });
});

describe("outages", () => {
  test("an answer lasts cache_seconds, and is not stretched while the provider is down", async () => {
    const { t, mock } = await webhook(YES, { cache_seconds: 10 });
    moveClock();
    expect(await t.validate("abc")).toBe("valid");
    mock.routes["/verify"] = 503;
    moveClock(9);
    expect(await t.validate("abc")).toBe("valid");
    moveClock(1);
    expect(await t.reason("abc", "cases:read")).toBe("provider_unavailable");
  });

  test("a provider that hangs times out, and holds up no other provider or tenant", {
    timeout: 30_000,
  }, async () => {
    const hang = ({ body }) => (body.includes("hang") ? new Promise(() => {}) : YES);
    const { t, mock } = await webhook(hang, { max_concurrent: 1 }, { corp: signer.provider() });
    const neighbour = await newTenant({
      providers: { p: { ...documented("webhook", mock), max_concurrent: 1 } },
    });
    const stuck = verdictOn(t, "hang");
    await vi.waitUntil(() => mock.requests.length === 1, 10_000);
    const others = Promise.all([t.validate({ sub: "bob" }), neighbour.validate("abc")]);
    expect(await Promise.race([stuck, others])).toEqual(["valid", "valid"]);
    expect(await stuck).toMatch(/^provider_unavailable.*5 seconds/);
  });
});
