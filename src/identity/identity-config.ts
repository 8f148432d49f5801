import type { Client, Provider, TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { Grant } from "../policy/grant.js";
import { type Assignment, indexAssignments, type RealmAssignments } from "./assignments.js";
import { ClaimMapping } from "./claim-mapping.js";
import { type ClaimDefaults, realmOf } from "./provider-defaults.js";

/** The part of a tenant's configuration that says who people are and what they are given. */
export interface IdentityConfig {
  /** The claim mapping of each enabled provider, by the provider's name. */
  mappings: ReadonlyMap<string, ClaimMapping>;
  /** The assignments of each realm. */
  assignments: ReadonlyMap<string, RealmAssignments>;
  /** What each active client is given, by its id. */
  clients: ReadonlyMap<string, Assignment & { componentType: string }>;
  subTenants: ReadonlySet<string>;
  /** Realms whose people each belong to a sub-tenant. */
  dividedRealms: ReadonlySet<string>;
  directoryRequired: boolean;
  /** Whether a provider of the realm would take the name for a service's. */
  isService(realm: string, subject: string): boolean;
}

/**
 * Indexes a configuration for look-ups. Disabled providers get no mapping, but still count towards
 * `dividedRealms` and `isService`.
 */
export function compileIdentityConfig(
  config: TenantConfig,
  activeClients: ReadonlyMap<string, Client>,
  claimDefaultsOf: (provider: Provider) => ClaimDefaults,
): IdentityConfig {
  const assignments = indexAssignments(config.assignments);
  const all = Object.entries(config.providers).map(
    ([name, provider]) =>
      new ClaimMapping(
        name,
        provider,
        claimDefaultsOf(provider),
        assignments.get(realmOf(provider))?.claimNames,
      ),
  );
  const clients = [...activeClients].map(
    ([id, { roles, scopes, componentType }]) =>
      [id, { roles, componentType, grant: new Grant(`client:${id}`, scopes) }] as const,
  );
  return {
    mappings: new Map(
      all
        .filter((mapping) => !mapping.config.disabled)
        .map((mapping) => [mapping.provider, mapping]),
    ),
    assignments,
    clients: new Map(clients),
    subTenants: new Set(Object.keys(config.subTenants)),
    dividedRealms: new Set(
      all.filter((mapping) => mapping.names.subTenant).map((mapping) => mapping.realm),
    ),
    isService: (realm, subject) =>
      all.some((mapping) => mapping.realm === realm && mapping.isServiceName(subject)),
    directoryRequired: config.directory?.required ?? false,
  };
}
