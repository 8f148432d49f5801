import { describe, expect, test } from "vitest";
import { canonicalAddress } from "../../../src/api/gateway/client-address.js";
import { GATEWAYS, withToken } from "../../support/gateways.js";
import { signer, useTenants } from "../../support/tenants.js";

const newTenant = useTenants();
const ada = await signer.sign({ sub: "ada@example.com" });
const BLOCKED = 'has(context.client_address) && context.client_address.inCidr("203.0.113.0/24")';

/** A tenant in which Ada may read, unless the condition holds. */
async function denyingWhen(when, trusted_proxies = 0, gateway = "forward") {
  const rules = [{ name: "blocked", effect: "deny", scopes: ["cases:read"], when }];
  const routes = ["read", "submit"].map((verb) => ({ path: `/${verb}`, action: `cases:${verb}` }));
  const { id, server } = await newTenant({ routes, rules, gateway: { trusted_proxies } });
  return async ({ headers, ...request }) => {
    const whole = {
      tenant: id,
      path: "/read",
      headers: { ...headers, ...withToken(ada) },
      ...request,
    };
    return (await GATEWAYS[gateway](server.url, whole)).reason;
  };
}

test.each([
  ["203.0.113.9:50123", "203.0.113.9"],
  ["[2001:DB8:0:0::1]:443", "2001:db8::1"],
  ["[2001:db8::1]", "2001:db8::1"],
  ["2001:0db8::0001", "2001:db8::1"],
  ["::ffff:203.0.113.9", "203.0.113.9"],
  ["::FFFF:203.0.113.9:50123", "203.0.113.9"],
  ["[::ffff:203.0.113.9]:50123", "203.0.113.9"],
  ["0:0:0:0:0:ffff:cb00:7109", "203.0.113.9"],
  ["fe80::1%eth0", "fe80::1"],
  ...[
    "",
    "unknown",
    "_hidden",
    "203.0.113",
    "203.0.113.09",
    "203.0.113.9:",
    "203.0.113.9:65536",
    "[::1",
    "::1]:80",
  ].map((entry) => [entry, undefined]),
])("the entry %j is the address %s", (entry, address) =>
  expect(canonicalAddress(entry)).toBe(address),
);

test("behind a proxy that writes ports, a guarded deny rule holds", async () => {
  const reason = await denyingWhen(BLOCKED, 1);
  expect(await reason({ source: "203.0.113.9:50123, 10.0.0.4" })).toBe("denied_by_rule");
  expect(await reason({ source: "192.0.2.7:50123, 10.0.0.4" })).toBe("granted");
});

test("Envoy's peer is counted once, however it is spelt", async () => {
  const reason = await denyingWhen(BLOCKED, 1, "envoy");
  const headers = { "x-forwarded-for": "203.0.113.9:50123, 10.0.0.4" };
  for (const source of ["10.0.0.4", "::ffff:10.0.0.4"]) {
    expect(await reason({ source, headers })).toBe("denied_by_rule");
  }
});

describe.each(Object.keys(GATEWAYS))("%s", (gateway) => {
  test("an unreadable address, or too short a chain, errs in the rules that read it and in no other", async () => {
    for (const [proxies, source] of [
      [0, "unknown"],
      [1, "10.0.0.4"],
      [1, ""],
    ]) {
      const reason = await denyingWhen(BLOCKED, proxies, gateway);
      expect([await reason({ source }), await reason({ source, path: "/submit" })]).toEqual([
        "rule_error",
        "granted",
      ]);
    }
  });
});

test.each([
  ['context.client_address == "203.0.113.9"', "rule_error"],
  ['context["client_address"] in ["203.0.113.9"]', "rule_error"],
  ['"client_address" in context && context.client_address == "203.0.113.9"', "rule_error"],
  ["!has(context.client_address)", "rule_error"],
  ['context.exists(key, context[key] == "203.0.113.9")', "rule_error"],
  ["[context].exists(each, has(each.client_address))", "rule_error"],
  ['("client_" + "address") in context', "rule_error"],
  ['context.method == "PUT" && context.client_address == "203.0.113.9"', "granted"],
  ['has(context.other) || "other" in context || context["path"] == "client_address"', "granted"],
])("with an unreadable address, denying when %s gives %s", async (when, expected) => {
  const reason = await denyingWhen(when);
  expect(await reason({ source: "unknown" })).toBe(expected);
});

test("an allow rule for requests with no address grants nothing for an unreadable one", async () => {
  const rules = [
    { name: "local", effect: "allow", scopes: ["x"], when: "!has(context.client_address)" },
  ];
  const { id, server } = await newTenant({ routes: [{ path: "/", action: "x" }], rules });
  const reason = async (source) =>
    (await GATEWAYS.forward(server.url, { tenant: id, path: "/", source, headers: withToken(ada) }))
      .reason;
  expect([await reason(""), await reason("unknown")]).toEqual(["granted", "no_grant"]);
});

test("a cached verdict for no address is not given to an unreadable one", async () => {
  const reason = await denyingWhen(
    'has(context.client_address) && context.client_address.matches("^203")',
  );
  expect([await reason({ source: "" }), await reason({ source: "unknown" })]).toEqual([
    "granted",
    "rule_error",
  ]);
});

test.each(["admin.example.com, other.example", "admin.example.com..", ""])(
  "the host %j errs",
  async (host) => {
    for (const when of [
      'context.host == "admin.example.com"',
      'has(context.host) && context.host.startsWith("admin")',
    ]) {
      const reason = await denyingWhen(when);
      expect([await reason({ host }), await reason({ host, path: "/submit" })]).toEqual([
        "rule_error",
        "granted",
      ]);
    }
  },
);
