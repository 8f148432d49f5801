import { sortedUnique } from "../platform/text.js";
import type { Holder } from "./evaluate.js";
import type { Grant } from "./grant.js";
import type { Policy, Rule } from "./policy.js";
import { includedIn, intersect, isPattern, overlaps, scopeProblem } from "./scope-pattern.js";

/** All that someone could be allowed, with no resource in view: what a token is issued with. */
export interface Entitlement {
  /** Granted unless a deny rule says otherwise. */
  held: string[];
  /** Granted only where an allow rule's condition holds. */
  conditional: string[];
}

function rulesOf(policy: Policy, holder: Holder): Rule[] {
  return [policy.rulesForEveryone, ...holder.roles.map((role) => role.rules)].flatMap(
    (set) => set?.all ?? [],
  );
}

/** Those that can be written into a token. There, a literal with a star or a space would be read as more than it is. */
export function travellingScopes({ scopes, literal }: Grant): string[] {
  return scopes.filter((scope) => !literal || (!isPattern(scope) && !scopeProblem(scope)));
}

export function entitlementOf(policy: Policy, holder: Holder): Entitlement {
  if (policy.type === "deny_all") {
    return { held: [], conditional: [] };
  }
  // Only the plug-in knows, and only with the resource in view.
  if (policy.type === "custom") {
    return { held: [], conditional: ["*"] };
  }
  const allows = rulesOf(policy, holder).filter((rule) => !rule.denies);
  return toEntitlement(
    [
      ...holder.grants.flatMap(travellingScopes),
      ...allows.flatMap((rule) => (rule.condition ? [] : rule.scopes)),
    ],
    allows.flatMap((rule) => rule.scopes),
  );
}

export const reachOf = ({ held, conditional }: Entitlement): string[] => [...held, ...conditional];

/** What both allow. */
export function narrow(a: Entitlement, b: Entitlement): Entitlement {
  return toEntitlement(intersect(a.held, b.held), intersect(reachOf(a), reachOf(b)));
}

function toEntitlement(held: string[], reach: string[]): Entitlement {
  return {
    held: sortedUnique(held),
    conditional: sortedUnique(reach.filter((scope) => !includedIn(held, scope))),
  };
}

/** The scopes that no deny rule for any of these holders can touch: safe for a service to act on offline. */
export function unconditional(policy: Policy, holders: Holder[], scopes: string[]): string[] {
  const denies = holders
    .flatMap((holder) => rulesOf(policy, holder))
    .flatMap((rule) => (rule.denies ? rule.scopes : []));
  return scopes.filter((scope) => !denies.some((denial) => overlaps(denial, scope)));
}
