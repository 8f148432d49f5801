import { expect, test } from "vitest";
import { checkProviders } from "../../src/config/check-providers.js";
import { parseConfig } from "../../src/config/load.js";

// Only checked, never started, so nothing is fetched.
function errorsOf(p) {
  const { config } = parseConfig(JSON.stringify({ tenants: { t: { providers: { p } } } }), "test");
  const errors = [];
  checkProviders(config.tenants.t, [], {
    error: (path) => errors.push(path.slice(2).join(".")),
    warn() {},
  });
  return errors;
}

const oidc = (issuer, more) => ({ type: "oidc", issuer, audiences: ["a"], ...more });
const signer = "arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/a/1";

test.each([
  oidc("https://accounts.google.com"),
  oidc("https://token.actions.githubusercontent.com"),
  oidc("https://login.microsoftonline.com/common/v2.0"),
  oidc("https://login.example.com", { issuer_aliases: ["accounts.google.com"] }),
  oidc("https://accounts.google.com", { type: "alb", signer }),
  { type: "userinfo", url: "https://openidconnect.googleapis.com/v1/userinfo" },
])("default_roles needs require: %j", (provider) => {
  expect(errorsOf(provider)).toEqual([]);
  expect(errorsOf({ ...provider, default_roles: ["r"] })).toEqual(["default_roles"]);
  expect(errorsOf({ ...provider, default_roles: ["r"], require: { hd: ["example.com"] } })).toEqual(
    [],
  );
});

test("a company's own issuer needs none", () => {
  expect(errorsOf(oidc("https://login.example.com", { default_roles: ["r"] }))).toEqual([]);
});

test.each(["common", "organizations"])("the Entra tenant %s needs an allow-list", (tenant_id) => {
  expect(
    errorsOf({ type: "entra_id", tenant_id, audiences: ["a"], require: { ver: ["2.0"] } }),
  ).toEqual(["require.tid"]);
});
