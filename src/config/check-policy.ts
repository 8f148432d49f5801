import { closest } from "fastest-levenshtein";
import type { Assignment, Rule, TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { CLIENT_REALM, DEFAULT_REALM } from "../identity/assertion.js";
import { rawGroupClaimsOf, realmOf } from "../identity/provider-defaults.js";
import { ensure } from "../platform/collections.js";
import { messageOf } from "../platform/errors.js";
import { own } from "../platform/json.js";
import { quote } from "../platform/text.js";
import { compileCondition } from "../policy/conditions/condition.js";
import { scopeProblem } from "../policy/scope-pattern.js";
import { checkRules } from "./check-rules.js";
import { checkScopes } from "./check-scopes.js";
import type { Findings, Path } from "./problems.js";

/** `inForce` is the tenant as it will run, which differs under `--authorization-config`. */
export function checkPolicy(
  tenant: TenantConfig,
  inForce: TenantConfig,
  at: Path,
  findings: Findings,
): void {
  const roleNames = Object.keys(tenant.roles);
  const checkRoles = (names: string[], path: Path) => {
    names.forEach((name, i) => {
      if (own(tenant.roles, name)) {
        return;
      }
      const hint = roleNames.length > 0 ? `; did you mean ${quote(closest(name, roleNames))}?` : "";
      findings.error([...at, ...path, i], `unknown role ${quote(name)}${hint}`);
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

/** A pointer and a dotted path can name the same claim. */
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
    const hint = `write "group: ${value}" instead`;
    findings.error([...at, "claim"], `the raw groups claim would dodge the directory; ${hint}`);
  }
  if (
    providers.length === 0 &&
    realm !== CLIENT_REALM &&
    Object.keys(tenant.providers).length > 0
  ) {
    findings.warn(at, `no provider is in the realm ${quote(realm)}`);
  }
}

/** Peels off the roles that inherit nothing unresolved; whatever is left leads into a cycle. No recursion: chains can be long. */
function findCycle({ roles }: TenantConfig): string[] | undefined {
  const waiting = new Map<string, Set<string>>();
  const heirs = new Map<string, string[]>();
  for (const [name, { inherits }] of Object.entries(roles)) {
    waiting.set(name, new Set(inherits.filter((parent) => own(roles, parent))));
    for (const parent of new Set(inherits)) {
      ensure(heirs, parent, () => []).push(name);
    }
  }
  const free = [...waiting].filter(([, parents]) => parents.size === 0).map(([name]) => name);
  for (const name of free) {
    waiting.delete(name);
    for (const heir of heirs.get(name) ?? []) {
      const parents = waiting.get(heir);
      if (parents?.delete(name) && parents.size === 0) {
        free.push(heir);
      }
    }
  }

  const trail = new Set<string>();
  let [name] = waiting.keys();
  while (name !== undefined && !trail.has(name)) {
    trail.add(name);
    [name] = waiting.get(name) ?? [];
  }
  const names = [...trail];
  return name === undefined ? undefined : [...names.slice(names.indexOf(name)), name];
}
