import { create } from "@bufbuild/protobuf";
import {
  type ClaimNames,
  ClaimNamesSchema,
  type Provider,
} from "../../gen/verdict/v1/config_pb.js";
import { own } from "../platform/json.js";
import { DEFAULT_REALM } from "./assertion.js";

const SUBJECT_CLAIMS = [
  "sub",
  "client_id",
  "username",
  "oid",
  "preferred_username",
  "upn",
  "unique_name",
  "email",
  "name",
  "azp",
  "user_id",
];

const SUBJECT_BY_TYPE: Record<string, string[]> = {
  entra_id: ["oid"],
  // A reply's `client_id` is the application's, and is the same for all of its users.
  introspection: [...new Set(["sub", "username", ...SUBJECT_CLAIMS])],
  webhook: ["external_id"],
  ldap: ["username"],
  saml: ["name_id", "email"],
};

/** The SAML attributes that become the claim `groups`. */
export const SAML_GROUP_ATTRIBUTES = [
  "memberOf",
  "groups",
  "urn:oid:1.3.6.1.4.1.5923.1.5.1.1",
  "urn:oid:1.2.840.113556.1.2.102",
  "http://schemas.microsoft.com/ws/2008/06/identity/claims/groups",
  "http://schemas.xmlsoap.org/claims/Group",
];

export const realmOf = (provider: Provider): string => provider.realm || DEFAULT_REALM;

/** Every claim that holds the groups as the provider sent them. */
export function rawGroupClaimsOf(provider: Provider): string[] {
  const aliases =
    provider.type === "saml" ? SAML_GROUP_ATTRIBUTES : provider.type === "ldap" ? ["memberOf"] : [];
  return [claimNamesOf(provider).groups, ...aliases];
}

export function claimNamesOf(provider: Provider): ClaimNames {
  const given = provider.claims ?? create(ClaimNamesSchema);
  const subject = isMultiTenant(provider)
    ? ["tid_oid"]
    : (own(SUBJECT_BY_TYPE, provider.type) ?? SUBJECT_CLAIMS);
  return {
    ...given,
    subject: given.subject.length > 0 ? given.subject : subject,
    groups: given.groups || "groups",
    email: given.email || "email",
    name: given.name || "name",
  };
}

export const isMultiTenant = ({ type, tenantId }: Provider): boolean =>
  type === "entra_id" && ["common", "organizations"].includes(tenantId);

export const authorityOf = (provider: Provider): string =>
  (provider.authority || "https://login.microsoftonline.com").replace(/\/$/, "");

/** Where the provider is, for people to read: `Identity.vendor`. */
export function vendorOf(provider: Provider): string {
  const { type, issuer, url, ldap, saml } = provider;
  const place =
    issuer ||
    (type === "entra_id" ? authorityOf(provider) : url || ldap?.url || saml?.metadataUrl) ||
    type;
  return (URL.canParse(place) && new URL(place).hostname) || place;
}

/** Whether people can sign on with it in a browser. */
export const signsOn = ({ type, clientId }: Provider): boolean =>
  type === "saml" || ((type === "oidc" || type === "entra_id") && clientId !== "");
