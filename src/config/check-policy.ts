import type { Assignment, Rule, TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { rawGroupClaimsOf } from "../authn/providers/table.js";
import { CLIENT_REALM, DEFAULT_REALM } from "../identity/assertion.js";
import { realmOf } from "../identity/provider-defaults.js";
import { ensure } from "../platform/collections.js";
import { messageOf } from "../platform/errors.js";
import { own } from "../platform/json.js";
import { quote } from "../platform/text.js";
import { compileCondition } from "../policy/conditions/condition.js";
import { scopeProblem } from "../policy/scope-pattern.js";
import { checkRules } from "./check-rules.js";
import { checkScopes } from "./check-scopes.js";
import { didYouMean, type Findings, type Path } from "./problems.js";

/**
 * Checks a tenant's roles, assignments and rules. `inForce` is the tenant as it will run, which
 * differs from `tenant` under `--authorization-config`.
 */
export function checkPolicy(
  tenant: TenantConfig,
  inForce: TenantConfig,
  at: Path,
  findings: Findings,
): void {
  const roleNames = Object.keys(tenant.roles);
  const checkRoles = (names: string[], path: Path) => {
    names.forEach((name, i) => {
      if (!own(tenant.roles, name)) {
        findings.error(
          [...at, ...path, i],
          `unknown role ${quote(name)}${didYouMean(name, roleNames)}`,
        );
      }
    });
  };
  const checkRolesAndScopes = (
    { roles = [], scopes }: { roles?: string[]; scopes: string[] },
    path: Path,
  ) => {
    checkRoles(roles, [...path, "roles"]);
    scopes.forEach((scope, i) => {
      const problem = scopeProblem(scope);
      if (problem) {
        findings.error([...at, ...path, "scopes", i], `the scope ${quote(scope)} ${problem}`);
      }
    });
  };

  for (const [name, role] of Object.entries(tenant.roles)) {
    checkRolesAndScopes(role, ["roles", name]);
    checkRoles(role.inherits, ["roles", name, "inherits"]);
  }
  const cycle = findCycle(tenant);
  if (cycle) {
    findings.error(
      [...at, "roles", cycle[0] as string, "inherits"],
      `is a cycle: ${cycle.join(" → ")}`,
    );
  }
  for (const [name, { defaultRoles }] of Object.entries(tenant.providers)) {
    checkRoles(defaultRoles, ["providers", name, "default_roles"]);
  }
  for (const [id, client] of Object.entries(tenant.clients)) {
    checkRolesAndScopes(client, ["clients", id]);
  }
  tenant.assignments.forEach((assignment, i) => {
    checkRolesAndScopes(assignment, ["assignments", i]);
    checkAssignment(assignment, tenant, [...at, "assignments", i], findings);
  });

  const ruleNames = new Set<string>();
  const conditions = new Map<string, string>();
  const valid = new Map<number, Rule>();
  tenant.rules.forEach((rule, i) => {
    checkRolesAndScopes(rule, ["rules", i]);
    if (ruleNames.has(rule.name)) {
      findings.error([...at, "rules", i, "name"], `${quote(rule.name)} is used twice`);
    }
    ruleNames.add(rule.name);
    const problem = rule.when && ensure(conditions, rule.when, () => conditionProblem(rule.when));
    if (problem) {
      findings.error([...at, "rules", i, "when"], problem);
    } else {
      valid.set(i, rule);
    }
  });
  checkRules(valid, inForce, at, findings);
  checkScopes(tenant, inForce, at, findings);

  if (inForce.authorization?.type === "none" && tenant.rules.length > 0) {
    findings.warn([...at, "rules"], 'are not applied, since authorization.type is "none"');
  }
  if (!inForce.authorization) {
    findings.warn(at, "has no authorization.type, so it denies everything");
  }
}

/** A claim's name as a dotted path, so that a JSON pointer to the same claim compares equal. */
const dotted = (name: string) =>
  name.startsWith("/")
    ? name.slice(1).replaceAll("/", ".").replaceAll("~1", "/").replaceAll("~0", "~")
    : name;

function conditionProblem(source: string): string {
  try {
    compileCondition(source);
    return "";
  } catch (error) {
    return `is not a valid condition: ${messageOf(error)}`;
  }
}

function checkAssignment(
  assignment: Assignment,
  tenant: TenantConfig,
  at: Path,
  findings: Findings,
): void {
  const { subject, group, claim, value, roles, scopes } = assignment;
  if ([subject, group, claim].filter(Boolean).length !== 1) {
    findings.error(at, "needs exactly one of subject, group and claim");
  } else if (Boolean(claim) !== Boolean(value)) {
    findings.error(at, "claim and value go together");
  }
  if (roles.length + scopes.length === 0 && !subject) {
    findings.warn(at, "gives no roles and no scopes");
  }

  const realm = assignment.realm || DEFAULT_REALM;
  const providers = Object.values(tenant.providers).filter(
    (provider) => realmOf(provider) === realm,
  );
  const raw = ["groups", ...providers.flatMap(rawGroupClaimsOf)];
  if (claim && raw.some((name) => dotted(name) === dotted(claim))) {
    findings.error(
      [...at, "claim"],
      `the raw groups claim would dodge the directory; write "group: ${value}" instead`,
    );
  }
  if (
    providers.length === 0 &&
    realm !== CLIENT_REALM &&
    Object.keys(tenant.providers).length > 0
  ) {
    findings.warn(at, `no provider is in the realm ${quote(realm)}`);
  }
}

/**
 * The first cycle of inheritance, with its first role repeated at the end. The search is depth
 * first, and keeps its own stack because a chain of roles can be longer than the call stack.
 */
function findCycle({ roles }: TenantConfig): string[] | undefined {
  const trail: string[] = [];
  // The roles that have been entered: true while one is on the trail, and false once it is cleared.
  const onTrail = new Map<string | undefined, boolean>();
  // The roles still to try: first all of them, then the parents of each role on the trail.
  const pending = [Object.keys(roles).values()];
  while (pending.length > 0) {
    const name = pending.at(-1)?.next().value;
    if (name === undefined) {
      pending.pop();
      onTrail.set(trail.pop(), false);
    } else if (onTrail.get(name)) {
      return [...trail.slice(trail.indexOf(name)), name];
    } else if (!onTrail.has(name)) {
      trail.push(name);
      onTrail.set(name, true);
      pending.push((own(roles, name)?.inherits ?? []).values());
    }
  }
  return undefined;
}
