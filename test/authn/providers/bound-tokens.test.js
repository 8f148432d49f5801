import { expect, test } from "vitest";
import { verifiedSession } from "../../../src/decision/session-reader.js";
import { signer, useTenants } from "../../support/tenants.js";
import { outcome } from "../../support/token-service.js";
import { AUDIENCE } from "../../support/tokens.js";
import { documented, startMock } from "./documented.js";

const newTenant = useTenants();
const cnf = { jkt: "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I" };

test.each([[cnf], [{ "x5t#S256": cnf.jkt }], [{}], [JSON.stringify(cnf)]])(
  "a token with the cnf %j is no bearer token, and can be revoked",
  async (value) => {
    const t = await newTenant();
    const token = await signer.sign({ sub: "ada@example.com", cnf: value });
    expect(await t.validate(token)).toBe("proof_required");
    expect(await t.reason(token, "cases:read")).toBe("proof_required");
    expect(await outcome(t.exchange(token))).toBe("proof_required");
    await t.api.revokeToken({ target: { case: "token", value: token } });
    expect(await t.events("token.revoked")).toHaveLength(1);
  },
);

test.each([
  ["introspection", { active: true, sub: "bob", aud: AUDIENCE }],
  ["userinfo", { sub: "bob" }],
  ["webhook", { verified: true, external_id: "bob" }],
])("%s: the binding counts whether the reply or only the token shows it", async (name, reply) => {
  const mock = await startMock({ "/": reply });
  const t = await newTenant({ providers: { p: { ...documented(name, mock), url: mock.url } } });
  expect(await t.validate("plain")).toBe("valid");
  expect(await t.validate({ iss: undefined, sub: "bob", cnf })).toBe("proof_required");
  mock.routes["/"] = { ...reply, cnf, token_type: "DPoP" };
  expect(await t.validate("bound")).toBe("proof_required");
});

test("a session is not bound by its ID token's cnf", () => {
  expect(verifiedSession("id", { claims: { sub: "bob", cnf } }, []).claims).toEqual({ sub: "bob" });
});
