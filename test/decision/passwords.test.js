import { expect, test } from "vitest";
import { Authenticator } from "../../src/decision/authenticator.js";
import { Refusal } from "../../src/platform/refusal.js";

test("a password is not accepted on the word of a provider that was removed during the check", async () => {
  const gone = new Refusal("issuer_unknown", "No provider takes passwords.");
  const verifyPassword = async () => {
    tenant.snapshot = { providers: { routePassword: () => gone } };
    return { claims: { sub: "ann" } };
  };
  const provider = { name: "corp", verifier: { verifyPassword } };
  const tenant = { snapshot: { providers: { routePassword: () => provider } } };

  const authenticator = new Authenticator({ secrets: { refuseIfSecret: () => undefined } });
  const credential = { kind: { case: "password", value: { username: "ann", password: "right" } } };
  expect(await authenticator.identify(tenant, { credential }, (_, outcome) => outcome)).toBe(gone);
});
