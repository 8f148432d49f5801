import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { ensure } from "../platform/collections.js";
import { quote } from "../platform/text.js";
import { isPattern, overlaps, scopeProblem } from "../policy/scope-pattern.js";
import { didYouMean, type Findings, type Path } from "./problems.js";

/** Looking for the nearest name is slow in a long list, and a few hints are enough. */
const MOST_HINTS = 50;

/** Whether a token can bring scopes that the configuration does not name. */
export const takesTokenScopes = ({ providers }: TenantConfig): boolean =>
  Object.values(providers).some(({ claims }) => claims?.scopes);

/** Every scope that a role, an assignment, a client or an allow rule gives. */
export function grantedScopesOf({ roles, assignments, clients, rules }: TenantConfig): string[] {
  const allows = rules.filter(({ effect }) => effect === "allow");
  return [...Object.values(roles), ...assignments, ...Object.values(clients), ...allows].flatMap(
    ({ scopes }) => scopes,
  );
}

/**
 * Checks the tenant's `actions`, and warns of scopes that look misspelt. `inForce` is the tenant as
 * it will run.
 */
export function checkScopes(
  tenant: TenantConfig,
  inForce: TenantConfig,
  at: Path,
  findings: Findings,
): void {
  tenant.actions.forEach((action, i) => {
    const problem =
      scopeProblem(action) ?? (isPattern(action) ? "must be plain text, with no *" : undefined);
    if (problem) {
      findings.error([...at, "actions", i], `the action ${quote(action)} ${problem}`);
    }
  });

  if (tenant.actions.length > 0) {
    warnOfUnmatched(usesIn(tenant), tenant.actions, "matches nothing in actions", at, findings);
  } else if (inForce.authorization?.type === "default_rbac" && !takesTokenScopes(inForce)) {
    const denied = tenant.rules.flatMap((rule, i) =>
      rule.effect === "deny" ? usesOf(rule, ["rules", i]) : [],
    );
    const narrow = denied.filter(({ scope }) => scope !== "*");
    warnOfUnmatched(
      narrow,
      grantedScopesOf(inForce),
      "matches nothing that is granted",
      at,
      findings,
    );
  }
}

/** A scope, and where it is written. */
interface ScopeUse {
  scope: string;
  path: Path;
}

function usesOf({ scopes }: { scopes: string[] }, path: Path): ScopeUse[] {
  return scopes.map((scope, i) => ({ scope, path: [...path, "scopes", i] }));
}

function usesIn({ roles, assignments, clients, rules, routes }: TenantConfig): ScopeUse[] {
  return [
    ...Object.entries(roles).flatMap(([name, role]) => usesOf(role, ["roles", name])),
    ...assignments.flatMap((assignment, i) => usesOf(assignment, ["assignments", i])),
    ...Object.entries(clients).flatMap(([id, client]) => usesOf(client, ["clients", id])),
    ...rules.flatMap((rule, i) => usesOf(rule, ["rules", i])),
    ...routes.flatMap(({ action }, i) =>
      action ? [{ scope: action, path: ["routes", i, "action"] }] : [],
    ),
  ];
}

function warnOfUnmatched(
  uses: ScopeUse[],
  known: string[],
  fault: string,
  at: Path,
  findings: Findings,
): void {
  const isKnown = overlapTest(known);
  const unmatched = uses.filter(({ scope }) => !isKnown(scope));
  unmatched.forEach(({ scope, path }, i) => {
    const hint = i < MOST_HINTS ? didYouMean(scope, known) : "";
    findings.warn([...at, ...path], `the scope ${quote(scope)} ${fault}${hint}`);
  });
}

/**
 * Makes a test of whether a scope overlaps any of `known`. They are indexed by their first segment,
 * since there can be thousands.
 */
function overlapTest(known: string[]): (scope: string) => boolean {
  const firstOf = (scope: string) => scope.split(":", 1)[0] ?? "";
  const all = new Set(known);
  const byFirst = new Map<string, string[]>();
  for (const scope of all) {
    const first = firstOf(scope);
    ensure(byFirst, isPattern(first) ? "*" : first, () => []).push(scope);
  }
  return (scope) => {
    const first = firstOf(scope);
    const groups = isPattern(first) ? [known] : [byFirst.get(first), byFirst.get("*")];
    return all.has(scope) || groups.some((group) => group?.some((other) => overlaps(scope, other)));
  };
}
