import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { ProviderSchema } from "../../../gen/verdict/v1/config_pb.js";
import { subjectOf } from "../../../src/authn/issued-tokens/issued-claims.js";
import { providerIdentityOf } from "../../../src/authn/issued-tokens/provider-binding.js";

const identityOf = (fields) => providerIdentityOf(create(ProviderSchema, fields));

test.each([
  ["issuer", (issuer) => ({ type: "oidc", issuer })],
  ["Entra tenant", (tenantId) => ({ type: "entra_id", tenantId })],
  ["signer", (signer) => ({ type: "alb", issuer: "same", signer })],
  ["realm", (realm) => ({ type: "jwt", issuer: "same", realm })],
  ["URL", (url) => ({ type: "webhook", url })],
  ["LDAP server", (url) => ({ type: "ldap", ldap: { url } })],
  ["SAML metadata URL", (metadataUrl) => ({ type: "saml", saml: { metadataUrl } })],
  ["unreadable SAML metadata", (metadata) => ({ type: "saml", saml: { metadata } })],
])("a provider with another %s is another provider", (_, fields) => {
  expect(identityOf(fields("one"))).toBe(identityOf({ ...fields("one"), displayName: "Renamed" }));
  expect(identityOf(fields("one"))).not.toBe(identityOf(fields("two")));
});

// Issued tokens hold a digest of this text, so another form would end them all.
test.each([
  { type: "oidc", issuer: "one" },
  { type: "jwt", issuer: "one", jwksUri: "other" },
  { type: "alb", issuer: "one", url: "other" },
  { type: "entra_id", tenantId: "one", authority: "other" },
  ...["introspection", "userinfo", "webhook"].flatMap((type) => [
    { type, url: "one" },
    { type, issuer: "one", url: "other" },
  ]),
  { type: "ldap", ldap: { url: "one" } },
  { type: "saml", saml: { metadataUrl: "one" } },
  { type: "saml", issuer: "one", saml: { metadataUrl: "other" } },
])("the identity of %j keeps its form", (fields) => {
  expect(identityOf(fields)).toBe('["default","one",""]');
});

test("a token of format 1 rests on its provider's word at its first exchange", () => {
  const clients = Object.entries({ second: 2000, first: 1000 });
  expect(subjectOf({ verdict: { asserted: {}, from: { clients } } }).asserted.at).toBe(1000);
});
