import { expect, test } from "vitest";
import { checkProviders } from "../../src/config/check-providers.js";
import { parseConfig } from "../../src/config/load.js";
import { Findings } from "../../src/config/problems.js";
import { documented } from "../authn/providers/documented.js";

// Only checked, never started, so nothing is fetched.
function problemsOf(p) {
  const { config } = parseConfig(JSON.stringify({ tenants: { t: { providers: { p } } } }), "test");
  const findings = new Findings();
  checkProviders(config.tenants.t, [], findings);
  const fields = (problems) => problems.map(({ path }) => path.slice(2).join("."));
  return { errors: fields(findings.errors), warnings: fields(findings.warnings) };
}

const oidc = { type: "oidc", issuer: "https://login.example.com", audiences: ["a"] };
const NONE = { errors: [], warnings: [] };

test("limit needs a claim to read", () => {
  expect(problemsOf({ ...oidc, token_scopes: "limit" })).toEqual({
    ...NONE,
    errors: ["token_scopes"],
  });
});

test.each(["scp", "scope"])(
  "delegated scopes in %s are warned of until token_scopes says what they mean",
  (scopes) => {
    const provider = { ...oidc, claims: { scopes } };
    expect(problemsOf(provider)).toEqual({ ...NONE, warnings: ["claims.scopes"] });
    for (const token_scopes of ["limit", "grant"]) {
      expect(problemsOf({ ...provider, token_scopes })).toEqual(NONE);
    }
  },
);

test.each(["okta", "entra", "ping", "auth0", "keycloak"])(
  "the manual's recipe for %s has no problem",
  (name) => {
    expect(problemsOf(documented(name, { url: "http://127.0.0.1" }))).toEqual(NONE);
  },
);
