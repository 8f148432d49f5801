import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { ProviderSchema } from "../../../gen/verdict/v1/config_pb.js";
import { subjectOf } from "../../../src/authn/issued-tokens/issued-claims.js";
import { providerIdentityOf } from "../../../src/authn/issued-tokens/provider-binding.js";

const identityOf = (fields) => providerIdentityOf(create(ProviderSchema, fields));

test.each([
  ["issuer", (issuer) => ({ issuer })],
  ["Entra tenant", (tenantId) => ({ tenantId })],
  ["signer", (signer) => ({ issuer: "same", signer })],
  ["realm", (realm) => ({ issuer: "same", realm })],
  ["URL", (url) => ({ url })],
  ["LDAP server", (url) => ({ ldap: { url } })],
  ["SAML metadata URL", (metadataUrl) => ({ saml: { metadataUrl } })],
  ["unreadable SAML metadata", (metadata) => ({ saml: { metadata } })],
])("a provider with another %s is another provider", (_, fields) => {
  expect(identityOf(fields("one"))).toBe(identityOf({ ...fields("one"), displayName: "Renamed" }));
  expect(identityOf(fields("one"))).not.toBe(identityOf(fields("two")));
});

test("a token of format 1 rests on its provider's word at its first exchange", () => {
  const clients = Object.entries({ second: 2000, first: 1000 });
  expect(subjectOf({ verdict: { asserted: {}, from: { clients } } }).asserted.at).toBe(1000);
});
