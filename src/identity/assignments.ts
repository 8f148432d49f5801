import type { Assignment as AssignmentConfig } from "../../gen/verdict/v1/config_pb.js";
import { ensure, NONE } from "../platform/collections.js";
import { normalizeIdentifier } from "../platform/text.js";
import { Grant } from "../policy/grant.js";
import { expandRoles, type Policy, type Role } from "../policy/policy.js";
import { type Assertion, DEFAULT_REALM } from "./assertion.js";

export interface Assignment {
  roles: readonly string[];
  grant: Grant;
}

type ByValue = Map<string, Assignment[]>;

/** One realm's assignments, filed by what they match. */
export class RealmAssignments {
  readonly #bySubject: ByValue = new Map();
  readonly #byGroup: ByValue = new Map();
  readonly #byClaim = new Map<string, ByValue>();

  add({ subject, group, claim, value, roles, scopes }: AssignmentConfig): void {
    const [index, kind, key] = subject
      ? [this.#bySubject, "subject", subject]
      : group
        ? [this.#byGroup, "group", group]
        : [ensure(this.#byClaim, claim, () => new Map()), claim, value];
    const grant = new Grant(`assignment:${kind}=${key}`, scopes);
    ensure(index, normalizeIdentifier(key), () => []).push({ roles, grant });
  }

  lists(subject: string): boolean {
    return this.#bySubject.has(subject);
  }

  get claimNames(): Iterable<string> {
    return this.#byClaim.keys();
  }

  /**
   * A claim that is not known, and that could give something which takes access away: a role that a deny rule is for, a
   * role or a scope where conditions read those, or any role where having none brings default roles.
   */
  restrictingClaim(
    policy: Policy,
    knows: Assertion["knows"],
    hasDefaultRoles: boolean,
  ): string | undefined {
    const isRead = (field: string) => policy.type === "custom" || policy.principalFields.has(field);
    for (const [name, byValue] of this.#byClaim) {
      if (knows(name)) {
        continue;
      }
      const given = [...byValue.values()].flat().flatMap(({ roles }) => roles);
      const anyRoleCounts = hasDefaultRoles || isRead("roles");
      const restricts = (role: Role) =>
        anyRoleCounts || role.rules?.all.some((rule) => rule.denies);
      if (isRead("scopes") || expandRoles(policy, given).some(restricts)) {
        return name;
      }
    }
    return undefined;
  }

  /** The assignments for any of these subjects and groups. */
  forAny(subjects: readonly string[], groups: readonly string[]): Assignment[] {
    const found: Assignment[] = [];
    for (const subject of subjects) {
      found.push(...(this.#bySubject.get(subject) ?? NONE));
    }
    for (const group of groups) {
      found.push(...(this.#byGroup.get(group) ?? NONE));
    }
    return found;
  }

  matching(assertion: Assertion, groups: readonly string[]): Assignment[] {
    const found = this.forAny([assertion.subject], groups);
    for (const [name, byValue] of this.#byClaim) {
      for (const value of assertion.claim(name)) {
        found.push(...(byValue.get(value) ?? NONE));
      }
    }
    return found;
  }
}

export function indexAssignments(
  configs: readonly AssignmentConfig[],
): Map<string, RealmAssignments> {
  const realms = new Map<string, RealmAssignments>();
  for (const config of configs) {
    ensure(realms, config.realm || DEFAULT_REALM, () => new RealmAssignments()).add(config);
  }
  return realms;
}
