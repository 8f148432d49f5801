import { isDeepStrictEqual } from "node:util";
import { fromJsonString, toJsonString } from "@bufbuild/protobuf";
import {
  type LdapSettings,
  type TenantConfig,
  TenantConfigSchema,
} from "../../gen/verdict/v1/config_pb.js";
import { descriptorOf, urlsOf } from "../authn/providers/table.js";
import { sha256 } from "../platform/digest.js";
import { own } from "../platform/json.js";
import type { SecretBox } from "../store/secret-box.js";
import type { Findings } from "./problems.js";
import { mapSecrets, REDACTED } from "./secrets.js";

// In memory, a client's secret is its digest and other secrets are plain. In the database, those
// others are sealed.

const isClientSecret = (path: string[]) => path[0] === "clients";
const sealContext = (tenant: string, path: string[]) => `config/${tenant}/${path.join("/")}`;

/**
 * Turns a configuration as it was sent into its in-memory form. `[redacted]` keeps what `current`
 * has there.
 */
export function adoptSecrets(
  tenant: string,
  sent: TenantConfig,
  current: TenantConfig,
  findings: Findings,
) {
  const kept = new Map<string, string>();
  mapSecrets(current, (secret, path) => {
    kept.set(path.join("/"), secret);
    return secret;
  });
  return mapSecrets(sent, (secret, path) => {
    if (secret !== REDACTED) {
      return isClientSecret(path) ? sha256(secret) : secret;
    }
    const stored = kept.get(path.join("/"));
    if (!stored) {
      findings.error(
        ["tenants", tenant, ...path],
        `is ${REDACTED}, but no secret is stored here to keep`,
      );
    } else if (isRedirected(path, current, sent)) {
      findings.error(
        ["tenants", tenant, ...path],
        "must be entered again: a stored secret is not sent to a changed address",
      );
    }
    return stored ?? "";
  });
}

/**
 * Whether a kept secret would be sent to a changed address. An administrator could then read a
 * secret that is never shown, by pointing it at a server of their own.
 */
function isRedirected(path: string[], before: TenantConfig, after: TenantConfig): boolean {
  const providerIn = (config: TenantConfig) =>
    path[0] === "providers" ? own(config.providers, path[1] as string) : undefined;
  const sender = providerIn(after);
  if (sender && descriptorOf(sender).unsentSecrets.includes(path.at(-1) as string)) {
    return false;
  }
  const ldapOf = (ldap?: LdapSettings) =>
    ldap && [ldap.url, ldap.startTls, ldap.allowPlain, ldap.ca];
  const destination = (config: TenantConfig) => {
    if (path[0] === "directory") {
      return ldapOf(own(config.directory?.ldap ?? {}, path[2] as string)?.ldap);
    }
    const provider = providerIn(config);
    const { type, issuer, allowHttp, ca, ldap } = provider ?? {};
    return [type, issuer, allowHttp, ca, provider && urlsOf(provider), ldapOf(ldap)];
  };
  return !isDeepStrictEqual(destination(before), destination(after));
}

/** A configuration as the database holds it: JSON text, with its secrets encrypted or hashed. */
export function sealConfig(box: SecretBox, tenant: string, config: TenantConfig): string {
  const sealed = mapSecrets(config, (secret, path) =>
    isClientSecret(path) ? secret : box.seal(secret, sealContext(tenant, path)),
  );
  return toJsonString(TenantConfigSchema, sealed, { useProtoFieldName: true });
}

/**
 * The reverse of `sealConfig`. It throws on a key that this version does not know, because ignoring
 * a restriction that a newer replica wrote could allow too much.
 */
export function openConfig(box: SecretBox, tenant: string, stored: string): TenantConfig {
  return mapSecrets(fromJsonString(TenantConfigSchema, stored), (secret, path) =>
    isClientSecret(path) ? secret : box.open(secret, sealContext(tenant, path)),
  );
}
