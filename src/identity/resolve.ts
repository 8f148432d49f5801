import type { JsonObject } from "@bufbuild/protobuf";
import type { Identity } from "../../gen/verdict/v1/auth_pb.js";
import { NONE } from "../platform/collections.js";
import type { Refusal } from "../platform/refusal.js";
import { quote, sortedUnique } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import type { PolicySubject } from "../policy/evaluate.js";
import { Grant } from "../policy/grant.js";
import { expandRoles, type Policy } from "../policy/policy.js";
import { type Assertion, CLIENT_REALM } from "./assertion.js";
import type { Assignment } from "./assignments.js";
import { type DenyView, denyViewsOf } from "./deny-views.js";
import type { Directory } from "./directory.js";
import { type Entry, type Profile, profileOf } from "./directory-entry.js";
import { checkEligibility } from "./eligibility.js";
import type { IdentityConfig } from "./identity-config.js";
import type { Person } from "./person.js";

/** The parts of a snapshot that an identity is worked out from. */
export interface IdentitySources {
  identityConfig: IdentityConfig;
  policy: Policy;
  directory: Directory;
}

/** A holder, together with the restrictions that can only take access away from them. */
export interface Resolved extends PolicySubject {
  denyViews: readonly DenyView[];
  /** Under `token_scopes: limit`: the token's own scopes, beyond which nothing is allowed. */
  scopeLimit: Grant | undefined;
}

const EVERYTHING = new Grant("authorization:none", ["*"]);

/** Joins what a credential asserts with the directory and the assignments. */
export function resolveIdentity(
  sources: IdentitySources,
  assertion: Assertion,
  trace?: Trace,
): Resolved | Refusal {
  const { identityConfig, policy } = sources;
  const { subject, realm } = assertion;
  const directory = sources.directory.realm(realm);
  const person = directory.lookup(subject);
  trace?.add(
    "identity",
    "passed",
    `The subject is ${quote(subject)} in the realm ${quote(realm)}.`,
  );

  const refusal = checkEligibility(identityConfig, assertion, person);
  if (refusal) {
    return refusal;
  }

  const profiles = person.entries.map(profileOf);
  const indirectProfiles = person.indirectEntries.map(profileOf);
  const groups = groupsOf(assertion, profiles, indirectProfiles, directory.groups);
  trace?.add("directory", profiles.length > 0 ? "passed" : "skipped", describe(person, groups));

  const assignments = identityConfig.assignments.get(realm);
  const provider = identityConfig.mappings.get(assertion.provider)?.config;
  const given: Assignment[] = assignments?.matching(assertion, groups) ?? [];
  const client = realm === CLIENT_REALM ? identityConfig.clients.get(subject) : undefined;
  if (client) {
    given.unshift(client);
  }
  const fromDirectory = profiles.flatMap((profile) => profile.roles ?? NONE);
  let roles = expandRoles(policy, [
    ...given.flatMap((assignment) => assignment.roles),
    ...fromDirectory,
  ]);
  const takesDefaults =
    roles.length === 0 && !hasRoleUnderCurrentName(identityConfig, realm, person.indirectEntries);
  const defaults = takesDefaults ? (provider?.defaultRoles ?? NONE) : NONE;
  if (defaults.length > 0) {
    roles = expandRoles(policy, defaults);
  }

  const isService = assertion.isService || profiles.some((profile) => profile.service);
  const isDelegated = provider?.tokenScopes === "limit" && !isService;
  const grants = [...roles, ...given]
    .map(({ grant }) => grant)
    .filter((grant) => grant.scopes.length > 0);
  if (assertion.scopes.length > 0 && !isDelegated) {
    grants.push(new Grant("token", assertion.scopes, true));
  }
  if (policy.type === "none") {
    grants.unshift(EVERYTHING);
  }
  // Someone who signs on in a browser has delegated to no application, so no limit applies.
  const scopeLimit =
    isDelegated && !assertion.signedOn ? new Grant("token", assertion.scopes, true) : undefined;
  const scopes = scopeLimit
    ? scopeLimit.scopes.filter(
        (scope) => grants.some((grant) => grant.covers(scope)) && !scope.includes("*"),
      )
    : grants.flatMap((grant) => grant.scopes);

  const identity: Identity = {
    $typeName: "verdict.v1.Identity",
    subject,
    kind: isService ? "service" : "user",
    realm,
    provider: assertion.provider,
    vendor: assertion.vendor,
    trust: profiles.length > 0 || person.link ? "linked" : "verified",
    authMethod: assertion.authMethod,
    email: profiles.find((profile) => profile.email)?.email ?? assertion.email,
    displayName:
      profiles.find((profile) => profile.displayName)?.displayName ??
      (assertion.displayName || subject),
    externalId:
      person.link ??
      profiles[0]?.externalId ??
      person.entries[0]?.externalId ??
      assertion.externalId ??
      "",
    subTenant: assertion.subTenant,
    groups,
    roles: roles.map((role) => role.name),
    scopes: sortedUnique(scopes),
    tags: sortedUnique(profiles.flatMap((profile) => profile.tags ?? NONE)),
    attributes: attributesOf(profiles),
  };
  const holder: Resolved = {
    identity,
    roles,
    grants,
    subTenantUnknown: assertion.subTenant === "" && identityConfig.dividedRealms.has(realm),
    listed: profiles.length > 0,
    celIdentity: undefined,
    denyViews: NONE,
    scopeLimit,
  };
  // `entries` is a subset of `allEntries` in the same order, and is usually all of it.
  const allProfiles =
    person.allEntries.length === profiles.length ? profiles : person.allEntries.map(profileOf);
  holder.denyViews = denyViewsOf(policy, assignments, {
    holder,
    assertion,
    person,
    allProfiles,
    isDelegated,
  });
  if (trace) {
    explainRoles(trace, holder, { given, fromDirectory, defaults });
  }
  return holder;
}

/**
 * Whether any of these entries has a role under the names that it has now. A token with an id or a
 * former name gets none of those roles, and must not get the default roles in their place.
 */
function hasRoleUnderCurrentName(
  identityConfig: IdentityConfig,
  realm: string,
  entries: readonly Entry[],
): boolean {
  return entries.some((entry) => {
    const { roles = NONE, groups = NONE } = profileOf(entry);
    const given =
      identityConfig.assignments.get(realm)?.forAny([entry.subject, ...entry.aliases], groups) ??
      NONE;
    return roles.length > 0 || given.some((assignment) => assignment.roles.length > 0);
  });
}

/**
 * The person's groups. If the directory knows the person, it decides each `governed` group, which
 * is any that it has ever listed. Other groups come from the token. An entry that is reached only
 * by its id or a former name can confirm a token's group, but adds none.
 */
function groupsOf(
  assertion: Assertion,
  profiles: Profile[],
  indirectProfiles: Profile[],
  governed: ReadonlySet<string>,
): string[] {
  if (profiles.length === 0 && indirectProfiles.length === 0) {
    return sortedUnique(assertion.groups);
  }
  const confirmed = (group: string) =>
    indirectProfiles.some((profile) => profile.groups?.includes(group));
  return sortedUnique([
    ...assertion.groups.filter((group) => !governed.has(group) || confirmed(group)),
    ...profiles.flatMap((profile) => profile.groups ?? NONE),
  ]);
}

/** Merges the profiles' attributes. Where they disagree, the first profile wins. */
function attributesOf(profiles: Profile[]): JsonObject | undefined {
  const all = profiles.flatMap((profile) => (profile.attributes ? [profile.attributes] : []));
  return all.length < 2 ? all[0] : Object.fromEntries(all.reverse().flatMap(Object.entries));
}

const list = (values: readonly string[]) => (values.length > 0 ? values.join(", ") : "(none)");

/** What the directory says of the person, for a trace. */
function describe({ entries, allEntries, names, sharedNames }: Person, groups: string[]): string {
  const show = (some: readonly Entry[]) =>
    some
      .map(({ source, externalId }) => `${quote(externalId)} from ${quote(source)}`)
      .join(" and ");
  const sentences = [
    entries.length > 0
      ? `The directory lists ${show(entries)}.`
      : "The directory does not list them.",
    `Groups: ${list(groups)}.`,
  ];
  const restricting = allEntries.filter((entry) => !entries.includes(entry));
  if (restricting.length > 0) {
    sentences.push(
      `Under another name they are ${show(restricting)}, which can only restrict them.`,
    );
  }
  const otherNames = [...names, ...sharedNames].slice(1);
  if (otherNames.length > 0) {
    sentences.push(`Their other names: ${quote(otherNames)}.`);
  }
  return sentences.join(" ");
}

function explainRoles(
  trace: Trace,
  { identity, denyViews, scopeLimit }: Resolved,
  from: { given: Assignment[]; fromDirectory: string[]; defaults: readonly string[] },
): void {
  const passed = (detail: string) => trace.add("roles", "passed", detail);
  for (const { grant, roles } of from.given) {
    passed(`${grant.label} gives the roles ${list(roles)} and the scopes ${list(grant.scopes)}.`);
  }
  if (from.fromDirectory.length > 0) {
    passed(`The directory gives the roles ${list(from.fromDirectory)}.`);
  }
  if (from.defaults.length > 0) {
    passed(`The provider's default roles apply: ${list(from.defaults)}.`);
  }
  const outcome = identity.roles.length > 0 ? "passed" : "skipped";
  trace.add("roles", outcome, `Roles held, with inherited: ${list(identity.roles)}.`);
  const elsewhere =
    denyViews[0]?.identity.roles.filter((role) => !identity.roles.includes(role)) ?? NONE;
  if (elsewhere.length > 0) {
    passed(`Deny rules also see the roles that they have under other names: ${list(elsewhere)}.`);
  }
  if (scopeLimit) {
    passed(`The token limits them to the scopes ${list(scopeLimit.scopes)}.`);
  }
}
