import { describe, expect, test } from "vitest";
import { basicOf } from "../../../src/api/headers.js";
import { GATEWAYS, ROUTES } from "../../support/gateways.js";
import { freePort } from "../../support/postgres.js";
import { signer, useTenants } from "../../support/tenants.js";

const newTenant = useTenants();
const ada = await signer.sign({ sub: "ada@example.com" });
const cookie = `access_token=${ada}`;
const FOREIGN = { origin: "https://other.example" };
const REFUSED = "cross_site_request";
const basic = (text) => `Basic ${Buffer.from(text, "latin1").toString("base64")}`;

async function setUp(gateway, more) {
  const { id, server } = await newTenant({ routes: ROUTES, ...more });
  return async (method, headers) =>
    (await GATEWAYS[gateway](server.url, { tenant: id, method, path: "/me", headers })).reason;
}

async function withLdap() {
  const ldap = { url: `ldap://127.0.0.1:${await freePort()}`, base_dn: "dc=example" };
  return {
    providers: { corp: signer.provider(), people: { type: "ldap", realm: "people", ldap } },
  };
}

describe.each(["nginx", "forward", "envoy", "envoyRaw"])("%s", (gateway) => {
  test("a WebSocket with no key is a write", async () => {
    const reason = await setUp(gateway);
    for (const mark of [
      { upgrade: "WebSocket" },
      { "sec-websocket-version": "13" },
      { "sec-fetch-mode": "websocket" },
    ]) {
      expect(await reason("GET", { cookie, ...FOREIGN, ...mark })).toBe(REFUSED);
      expect(await reason("GET", { cookie, origin: "https://app.example.com", ...mark })).toBe(
        "granted",
      );
    }
    expect(await reason("CONNECT", { cookie, ...FOREIGN })).toBe(REFUSED);
    expect(await reason("GET", { cookie, ...FOREIGN })).toBe("granted");
  });

  test("an origin that cannot be read is foreign", async () => {
    const reason = await setUp(gateway);
    for (const origin of ["", "null", "app.example.com"]) {
      expect(await reason("POST", { cookie, origin, referer: "https://app.example.com/" })).toBe(
        REFUSED,
      );
    }
  });
});

test("a password, which a browser saves and sends by itself, is checked like a cookie", async () => {
  const reason = await setUp("forward", await withLdap());
  expect(await reason("POST", { authorization: basic("ada:"), ...FOREIGN })).toBe(REFUSED);
  expect(await reason("POST", { authorization: basic("ada:") })).toBe("credential_rejected");
  expect(await reason("POST", { authorization: `Bearer ${ada}`, ...FOREIGN })).toBe("granted");
});

test.each(["cookie", "x-amzn-oidc-accesstoken"])(
  "so is a token in the header %s",
  async (token_header) => {
    const reason = await setUp("forward", { gateway: { token_header } });
    expect(await reason("POST", { [token_header]: ada, ...FOREIGN })).toBe(REFUSED);
    expect(await reason("POST", { [token_header]: ada })).toBe("granted");
  },
);

test("a Basic header that is not UTF-8 names nobody, and is not passed over for a cookie", async () => {
  expect(basicOf(basic("ad\xe9:secret"))).toBeUndefined();
  const reason = await setUp("forward", await withLdap());
  for (const authorization of [basic("ad\xe9:secret"), "Basic !"]) {
    expect(await reason("GET", { authorization, cookie })).toBe("credential_rejected");
  }
});
