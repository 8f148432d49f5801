import { expect, test } from "vitest";
import { useTenants } from "../../support/tenants.js";
import { AUDIENCE } from "../../support/tokens.js";
import { documented, startMock, verdictOn } from "./documented.js";

const newTenant = useTenants();

async function answering(name, reply) {
  const mock = await startMock({ "/": reply });
  return newTenant({ providers: { p: { ...documented(name, mock), url: mock.url } } });
}

test.each([
  [{ client_id: "portal", username: "ann" }, "ann"],
  [{ client_id: "portal", username: "ann", sub: "u1" }, "u1"],
  [{ client_id: "portal" }, "portal"],
])("the subject of the introspection reply %j is %s", async (claims, subject) => {
  const t = await answering("introspection", { active: true, aud: AUDIENCE, ...claims });
  expect(await t.resolve("opaque")).toMatchObject({ subject });
});

test.each(["exp", "nbf", "iat"])("a reply's %s is a number or is left out", async (name) => {
  for (const value of [null, "1700000000"]) {
    const t = await answering("userinfo", { sub: "bob", [name]: value });
    expect(await t.validate("opaque")).toBe("token_malformed");
  }
});

test.each([
  ['{"groups":["suspended"]}', /^missing_claim.*"claims" must be an object/],
  [[{ groups: ["suspended"] }], /^missing_claim.*"claims" must be an object/],
  [[], /^valid/],
  [null, /^valid/],
])("a webhook's claims of %j give %s", async (claims, expected) => {
  const t = await answering("webhook", { verified: true, external_id: "bob", claims });
  expect(await verdictOn(t, "opaque")).toMatch(expected);
});
