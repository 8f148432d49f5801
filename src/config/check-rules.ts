import type { Rule, TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { COMPONENT_PREFIX } from "../authn/issued-tokens/component.js";
import { PROVIDER_TYPES } from "../authn/providers/table.js";
import { CLIENT_REALM, DEFAULT_REALM } from "../identity/assertion.js";
import { realmOf } from "../identity/provider-defaults.js";
import { ensure } from "../platform/collections.js";
import { quote } from "../platform/text.js";
import type { Domain } from "../policy/conditions/lint/inferred.js";
import { lintCondition } from "../policy/conditions/lint/lint.js";
import { includedIn, isPattern } from "../policy/scope-pattern.js";
import { grantedScopesOf, takesTokenScopes } from "./check-scopes.js";
import { didYouMean, type Findings, type Path } from "./problems.js";

/** The values of `auth_method` that are not a provider's type. */
const OWN_METHODS = [
  "issued_token",
  "trust_card",
  "api_key",
  "client_credentials",
  "vouched",
  "development",
];

/** Whether decisions consult a rule. Where they do not, there is one warning for all such rules. */
function isApplied({ effect }: Rule, { authorization }: TenantConfig): boolean {
  return authorization?.type !== "none" && (effect === "deny" || authorization?.type !== "custom");
}

/**
 * Warns of rules that can never decide anything. `rules` has those with valid conditions, by their
 * positions. `inForce` is the tenant as it will run, which differs from the file's under
 * `--authorization-config`.
 */
export function checkRules(
  rules: Map<number, Rule>,
  inForce: TenantConfig,
  at: Path,
  findings: Findings,
): void {
  const domains = domainsOf(inForce);
  const actions =
    inForce.actions.length > 0 ? oneOf(inForce.actions, "it is not in actions") : undefined;
  const unconditionalDenies = inForce.rules.filter(
    ({ effect, when }) => effect === "deny" && !when,
  );
  const linted = new Map<string, string[]>();

  for (const [i, rule] of rules) {
    if (!isApplied(rule, inForce)) {
      continue;
    }
    const lint = () =>
      lintCondition(rule.when, new Map([...domains, ...actionDomainsOf(rule, actions)]));
    const key = rule.when.includes("action")
      ? JSON.stringify([rule.when, rule.scopes])
      : JSON.stringify(rule.when);
    for (const warning of rule.when ? ensure(linted, key, lint) : []) {
      findings.warn([...at, "rules", i, "when"], warning);
    }
    const overruling =
      rule.effect === "allow"
        ? unconditionalDenies.find((deny) => overrules(deny, rule))
        : undefined;
    if (overruling) {
      findings.warn(
        [...at, "rules", i],
        `never grants: the rule ${quote(overruling.name)} always denies its scopes`,
      );
    }
  }
}

/**
 * The actions for which a rule is consulted. `listed` is the tenant's `actions`, when it has them.
 */
function actionDomainsOf({ scopes }: Rule, listed: Domain | undefined): [string, Domain][] {
  const outside = "the rule's scopes leave it out";
  const canStartWith = (text: string) =>
    scopes.some((scope) => {
      const [fixed = ""] = scope.split("*");
      return fixed.startsWith(text) || (isPattern(scope) && text.startsWith(fixed));
    });
  return [
    ["action", (text) => (includedIn(scopes, text) ? listed?.(text) : outside)],
    ["action.startsWith", (text) => (canStartWith(text) ? undefined : outside)],
  ];
}

/** Whether a deny rule with no condition applies to all the roles and scopes of an allow rule. */
function overrules(deny: Rule, allow: Rule): boolean {
  const coversItsRoles =
    allow.roles.length > 0 && allow.roles.every((role) => deny.roles.includes(role));
  return (
    (deny.roles.length === 0 || coversItsRoles) &&
    allow.scopes.every((scope) => includedIn(deny.scopes, scope))
  );
}

/** A domain of just these values. `otherwise` says why any other text is not among them. */
function oneOf(values: string[], otherwise: string): Domain {
  const possible = new Set(values);
  const names = [...possible].filter(Boolean);
  return (text) => (possible.has(text) ? undefined : otherwise + didYouMean(text, names));
}

/** The values that the principal's fields can have in this tenant. */
function domainsOf(tenant: TenantConfig): Map<string, Domain> {
  const providers = Object.values(tenant.providers);
  const components = Object.keys(tenant.clients).map((id) => `${COMPONENT_PREFIX}${id}`);
  // A tenant with no provider yet is given the benefit of the doubt.
  const types =
    providers.length > 0 ? providers.map(({ type }) => type) : Object.keys(PROVIDER_TYPES);
  const inRealms = [
    ...tenant.assignments,
    ...Object.values(tenant.clients),
    ...Object.values(tenant.directory?.ldap ?? {}),
  ];
  const realms = [
    DEFAULT_REALM,
    CLIENT_REALM,
    ...providers.map(realmOf),
    ...inRealms.flatMap(({ realm }) => realm || []),
  ];

  const domains = new Map([
    ["principal.kind", oneOf(["user", "service"], "there is no such kind")],
    ["principal.trust", oneOf(["verified", "linked"], "there is no such level of trust")],
    ["principal.auth_method", oneOf([...types, ...OWN_METHODS], "no provider has that type")],
    [
      "principal.provider",
      oneOf(["", ...Object.keys(tenant.providers), ...components], "there is no such provider"),
    ],
    ["principal.realm", oneOf(realms, "no provider, assignment or client is in that realm")],
    [
      "principal.sub_tenant",
      oneOf(["", ...Object.keys(tenant.subTenants)], "it is not in sub_tenants"),
    ],
    ["principal.roles", oneOf(Object.keys(tenant.roles), "there is no such role")],
  ]);
  if (!takesTokenScopes(tenant)) {
    domains.set(
      "principal.scopes",
      oneOf(grantedScopesOf(tenant), "nothing gives that scope in those very words"),
    );
  }
  return domains;
}
