import { expect, test } from "vitest";
import { withHint } from "../../src/authn/error-hints.js";
import { parseJws } from "../../src/authn/jwt/jws.js";
import { checkAudience } from "../../src/authn/providers/jwt-verifier.js";

test.each([
  ["opaque", true],
  ["a.b.c.d.e", true],
  ["Bearer opaque", false],
  [" opaque", false],
  ["a..c", false],
])("introspection is suggested for %j: %s", (token, suggested) => {
  const refusal = parseJws(token);
  const { reason, message } = withHint(refusal, refusal);
  expect(reason).toBe("token_malformed");
  expect(message.includes("needs an introspection provider")).toBe(suggested);
});

test("Cognito's hint is for a token with no audience, whatever another audience says", () => {
  const jws = { header: {}, claims: { token_use: "access" } };
  const messageFor = (had) => withHint(checkAudience(had, ["cases"], "p"), jws).message;
  expect(messageFor([])).toContain("Cognito");
  expect(messageFor(["names no audience"])).not.toContain("Cognito");
});
