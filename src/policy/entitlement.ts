import { sortedUnique } from "../platform/text.js";
import type { PolicySubject } from "./evaluate.js";
import type { Grant } from "./grant.js";
import type { Policy, Rule } from "./policy.js";
import { includedIn, intersect, isPattern, overlaps, scopeProblem } from "./scope-pattern.js";

/** Everything that someone could be allowed, whatever the resource. A token is issued with it. */
export interface Entitlement {
  /** Granted unless a deny rule says otherwise. */
  held: string[];
  /** Granted only where an allow rule's condition holds. */
  conditional: string[];
}

function rulesOf(policy: Policy, holder: PolicySubject): Rule[] {
  return [policy.rulesForEveryone, ...holder.roles.map((role) => role.rules)].flatMap(
    (set) => set?.all ?? [],
  );
}

/**
 * A grant's scopes that can be written into a token. A literal scope with a star or a space is left
 * out, because in a token it would be read as a pattern or as several scopes.
 */
export function issuableScopes({ scopes, literal }: Grant): string[] {
  return scopes.filter((scope) => !literal || (!isPattern(scope) && !scopeProblem(scope)));
}

/** What the holder's grants and allow rules could allow. Deny rules are not subtracted. */
export function entitlementOf(policy: Policy, holder: PolicySubject): Entitlement {
  if (policy.type === "deny_all") {
    return { held: [], conditional: [] };
  }
  // Only the plug-in knows what it allows, and only once it is shown the resource.
  if (policy.type === "custom") {
    return { held: [], conditional: ["*"] };
  }
  const allows = rulesOf(policy, holder).filter((rule) => !rule.denies);
  return toEntitlement(
    [
      ...holder.grants.flatMap(issuableScopes),
      ...allows.flatMap((rule) => (rule.condition ? [] : rule.scopes)),
    ],
    allows.flatMap((rule) => rule.scopes),
  );
}

/** Every scope that an entitlement could allow, with or without a condition. */
export const reachOf = ({ held, conditional }: Entitlement): string[] => [...held, ...conditional];

/** The part that two entitlements have in common. A scope is held only if both hold it. */
export function narrow(a: Entitlement, b: Entitlement): Entitlement {
  return toEntitlement(intersect(a.held, b.held), intersect(reachOf(a), reachOf(b)));
}

/** Sorts the scopes. Those of `reach` that `held` does not include are the conditional ones. */
function toEntitlement(held: string[], reach: string[]): Entitlement {
  return {
    held: sortedUnique(held),
    conditional: sortedUnique(reach.filter((scope) => !includedIn(held, scope))),
  };
}

/**
 * The scopes that overlap no deny rule of any of these holders. A service can safely act on them
 * without asking Verdict.
 */
export function unconditional(
  policy: Policy,
  holders: PolicySubject[],
  scopes: string[],
): string[] {
  const denies = holders
    .flatMap((holder) => rulesOf(policy, holder))
    .flatMap((rule) => (rule.denies ? rule.scopes : []));
  return scopes.filter((scope) => !denies.some((denial) => overlaps(denial, scope)));
}
