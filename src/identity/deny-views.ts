// A restriction follows a person under every name. Grants come only from the name in the credential, so deny rules are
// also tried against wider views of the person, which take in their other names and entries, and whatever else the
// credential says that earns them nothing.

import { isDeepStrictEqual } from "node:util";
import type { JsonObject } from "@bufbuild/protobuf";
import { NONE } from "../platform/collections.js";
import { own } from "../platform/json.js";
import { normalizeIdentifier, sortedUnique } from "../platform/text.js";
import type { Holder } from "../policy/evaluate.js";
import type { Grant } from "../policy/grant.js";
import { expandRoles, type Policy } from "../policy/policy.js";
import type { Assertion } from "./assertion.js";
import type { RealmAssignments } from "./assignments.js";
import { type Profile, profileOf } from "./directory-entry.js";
import type { Person } from "./person.js";

export interface DenyView extends Holder {
  /** It differs from the holder only in its other names, so only the rules that compare names need trying. */
  onlyNamesDiffer: boolean;
}

export function denyViewsOf(
  policy: Policy,
  assignments: RealmAssignments | undefined,
  {
    holder,
    assertion,
    person,
  }: { holder: Holder & { scopeLimit?: Grant }; assertion: Assertion; person: Person },
): readonly DenyView[] {
  const names = [...person.names, ...person.sharedNames];
  const isKnownOtherwise = person.allEntries.length > 0 || names.length > 1 || assertion.isDerived;
  if (!isKnownOtherwise && !assertion.doubtfulEmail && !holder.scopeLimit) {
    return NONE;
  }
  const { identity } = holder;
  const email = identity.email || (assertion.doubtfulEmail ?? "");
  const stored = person.allEntries.map(profileOf);
  const profiles = stored.flatMap((profile) => [profile, ...(profile.repeats ?? NONE)]);
  const ids = person.allEntries.map((entry, i) => stored[i]?.externalId ?? entry.externalId);
  const alsoKnownAs = {
    subject: others(identity.subject, names),
    email: others(email, [
      assertion.email,
      assertion.doubtfulEmail,
      ...profiles.map((profile) => profile.email),
      ...names,
    ]),
    external_id: others(identity.externalId, [assertion.externalId, ...ids, ...names]),
    auth_method: others(identity.authMethod, [assertion.isDerived ? "issued_token" : undefined]),
  };

  const groups = sortedUnique([
    ...identity.groups,
    ...profiles.flatMap((profile) => profile.groups ?? NONE),
  ]);
  const given = assignments?.forAny(names, groups) ?? NONE;
  const roles = expandRoles(policy, [
    ...identity.roles,
    ...given.flatMap((assignment) => assignment.roles),
    ...profiles.flatMap((profile) => profile.roles ?? NONE),
  ]);
  // Asking the provider for fewer scopes must not hide the others from a deny rule.
  const grants = [...holder.grants, ...[...roles, ...given].map(({ grant }) => grant)];
  const widened = {
    ...identity,
    email,
    kind: profiles.some((profile) => profile.service) ? "service" : identity.kind,
    groups,
    roles: roles.map((role) => role.name),
    scopes: sortedUnique([...assertion.scopes, ...grants.flatMap((grant) => grant.scopes)]),
    tags: sortedUnique([...identity.tags, ...profiles.flatMap((profile) => profile.tags ?? NONE)]),
  };
  // Each list holds all of the holder's own, so one of the same length is the same.
  const isSame =
    widened.kind === identity.kind &&
    widened.email === identity.email &&
    (["groups", "roles", "scopes", "tags"] as const).every(
      (list) => widened[list].length === identity[list].length,
    );

  return attributeVersions(identity.attributes, profiles).map((attributes) => {
    const onlyNamesDiffer = isSame && attributes === identity.attributes;
    // The usual view shares the holder's own objects: there is one for each cached token.
    return {
      identity: onlyNamesDiffer ? identity : { ...widened, attributes },
      roles: onlyNamesDiffer ? holder.roles : roles,
      grants: NONE,
      alsoKnownAs,
      onlyNamesDiffer,
      celIdentity: undefined,
    };
  });
}

function others(shown: string, values: readonly (string | undefined)[]): string[] | undefined {
  const normalized = new Set(values.map((value) => normalizeIdentifier(value ?? "")));
  const rest = [...normalized].filter((value) => value !== "" && value !== shown);
  return rest.length > 0 ? rest : undefined;
}

/** The holder's attributes, filled in from every entry; and one more version for each entry that disagrees. */
function attributeVersions(
  shown: JsonObject | undefined,
  profiles: Profile[],
): (JsonObject | undefined)[] {
  const all = profiles.flatMap((profile) => (profile.attributes ? [profile.attributes] : []));
  const addsTo = (base: JsonObject, more: JsonObject) =>
    Object.entries(more).some(([name, value]) => !isDeepStrictEqual(own(base, name), value));
  if (!all.some((attributes) => addsTo(shown ?? {}, attributes))) {
    return [shown];
  }
  const filled: JsonObject = Object.fromEntries([...all, shown ?? {}].flatMap(Object.entries));
  const disagreeing = all.filter((attributes) => addsTo(filled, attributes));
  return [filled, ...disagreeing.map((attributes) => ({ ...filled, ...attributes }))];
}
