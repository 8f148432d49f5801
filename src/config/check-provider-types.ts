import { createPrivateKey, X509Certificate } from "node:crypto";
import { isFieldSet } from "@bufbuild/protobuf";
import {
  type LdapSettings,
  type Provider,
  ProviderSchema,
} from "../../gen/verdict/v1/config_pb.js";
import { ALB_ARN } from "../authn/providers/alb/verifier.js";
import { entraTenantsOf, GUID } from "../authn/providers/entra/verifier.js";
import { ldapUrlProblem } from "../authn/providers/ldap/connection.js";
import { readIdpMetadata } from "../authn/providers/saml/metadata.js";
import { isMultiTenant } from "../identity/provider-defaults.js";
import { messageOf } from "../platform/errors.js";
import { own } from "../platform/json.js";
import type { Path } from "./problems.js";
import { REDACTED } from "./secrets.js";

export type Report = (field: Path, message: string) => void;

const EVERY_TYPE =
  "type realm claims require default_roles disabled service_pattern service_kinds numeric_subject display_name token_scopes";
const FETCHING = "allow_http ca clock_skew_seconds";
const SIGNED = `${FETCHING} audiences algorithms jwks_uri jwks_ttl_seconds jwks_max_stale_seconds max_age_seconds bearer_token`;
const ASKING = `${FETCHING} issuer issuer_aliases audiences url cache_seconds max_concurrent max_age_seconds`;
const SIGN_ON = "client_id client_secret login_scopes";

/** The keys that each type reads. One that it would ignore, such as `audiences` on `ldap`, is a check that is not made. */
const KEYS: Record<string, string> = {
  oidc: `${SIGNED} ${SIGN_ON} issuer issuer_aliases discovery_url`,
  entra_id: `${SIGNED} ${SIGN_ON} discovery_url tenant_id authority v1_authority app_id graph max_concurrent`,
  jwt: `${SIGNED} issuer issuer_aliases jwks secret`,
  introspection: `${ASKING} discovery_url client_id client_secret`,
  userinfo: `${ASKING} discovery_url protocol upstream_provider`,
  webhook: `${ASKING} secret`,
  ldap: "ldap cache_seconds max_concurrent",
  saml: `${FETCHING} issuer saml`,
  alb: `${FETCHING} issuer issuer_aliases audiences signer url jwks_ttl_seconds max_concurrent`,
};

/** What each type of provider needs, and what it cannot use. */
export function checkType(provider: Provider, report: Report): void {
  const { type } = provider;
  const keys = own(KEYS, type);
  if (!keys) {
    return;
  }
  const known = `${EVERY_TYPE} ${keys}`.split(" ");
  for (const field of ProviderSchema.fields) {
    if (!isFieldSet(provider, field) || known.includes(field.name)) {
      continue;
    }
    const types = Object.keys(KEYS).filter((other) => KEYS[other]?.split(" ").includes(field.name));
    report([field.name], `needs "type: ${types.join('" or "type: ')}"`);
  }

  const need = (field: string, present: unknown, why = "") =>
    present || report([field], `is required${why}`);
  if (["oidc", "jwt", "alb"].includes(type)) {
    need("issuer", provider.issuer);
  }
  // A provider that is only for sign-on can do without, and then takes no bearer tokens.
  const forSignOn = type !== "introspection" && provider.clientId;
  if (["oidc", "entra_id", "jwt", "introspection", "alb"].includes(type) && !forSignOn) {
    need(
      "audiences",
      provider.audiences.length,
      ": without it, a token meant for any other application would pass",
    );
  }
  if (type === "webhook" || provider.protocol === "token_service") {
    need("url", provider.url);
  } else if (type === "introspection" || type === "userinfo") {
    need("url", provider.url || provider.issuer, ", or an issuer to discover it from");
  }
  if (type === "alb" && !ALB_ARN.test(provider.signer)) {
    report(["signer"], "must be the load balancer's ARN");
  }
  if (type === "entra_id") {
    checkEntra(provider, report);
  }
  if (type === "ldap") {
    checkLdap(provider.ldap, (field, message) => report(["ldap", ...field], message));
  }
  if (type === "saml") {
    checkSaml(provider, (field, message) => report(["saml", ...field], message));
  }
  checkPem(provider.ca, ["ca"], report, (pem) => new X509Certificate(pem));
}

function checkEntra(provider: Provider, report: Report): void {
  const tenants = entraTenantsOf(provider);
  const valid = tenants.length > 0 && tenants.every((tid) => GUID.test(tid));
  if (!isMultiTenant(provider)) {
    if (!valid) {
      report(["tenant_id"], 'must be the directory\'s GUID, or "organizations" for several');
    }
  } else if (!valid) {
    report(
      ["require", "tid"],
      "must list the allowed tenants' GUIDs, in lower case: anyone can make an Entra tenant",
    );
  } else if (provider.clientId) {
    report(["client_id"], "sign-on needs a single tenant_id; add a provider for each tenant");
  }
  if (provider.graph && !(provider.graph.clientId && provider.graph.clientSecret)) {
    report(["graph"], "needs client_id and client_secret");
  }
}

export function checkLdap(ldap: LdapSettings | undefined, report: Report): void {
  if (!ldap) {
    report([], "is required");
    return;
  }
  const problem = ldapUrlProblem(ldap);
  if (problem) {
    report(["url"], problem);
  }
  if (!ldap.baseDn) {
    report(["base_dn"], "is required");
  }
  if (Boolean(ldap.bindDn) !== Boolean(ldap.bindPassword)) {
    report(["bind_password"], "and bind_dn go together");
  }
  if (ldap.userFilter && !ldap.userFilter.includes("{username}")) {
    report(["user_filter"], "must have {username} in it");
  }
  for (const [field, filter] of [
    ["user_filter", ldap.userFilter],
    ["group_filter", ldap.groupFilter],
  ] as const) {
    if (filter && !/^\(.*\)$/s.test(filter)) {
      report([field], "must be in parentheses");
    }
  }
  checkPem(ldap.ca, ["ca"], report, (pem) => new X509Certificate(pem));
}

function checkSaml({ saml, issuer }: Provider, report: Report): void {
  if (!saml || Boolean(saml.metadata) === Boolean(saml.metadataUrl)) {
    report([], "needs exactly one of metadata and metadata_url");
    return;
  }
  try {
    if (saml.metadata) {
      readIdpMetadata(saml.metadata, issuer);
    }
  } catch (error) {
    report(["metadata"], messageOf(error));
  }
  if (Boolean(saml.decryptionKey) !== Boolean(saml.certificate)) {
    report(["certificate"], "and decryption_key go together");
  }
  checkPem(saml.decryptionKey, ["decryption_key"], report, createPrivateKey);
  checkPem(saml.certificate, ["certificate"], report, (pem) => new X509Certificate(pem));
}

function checkPem(pem: string, field: Path, report: Report, parse: (pem: string) => unknown): void {
  try {
    if (pem && pem !== REDACTED) {
      parse(pem);
    }
  } catch {
    report(field, "is not valid PEM text; to read a file, write ${file:PATH}");
  }
}
