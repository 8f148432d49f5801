import type { Authorization, TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { ensure } from "../platform/collections.js";
import { internal, messageOf } from "../platform/errors.js";
import { type Condition, compileCondition } from "./conditions/condition.js";
import { Grant } from "./grant.js";
import { ScopeIndex } from "./scope-index.js";
import { WorkBudget } from "./work-budget.js";

/** An allow rule or a deny rule, with its condition compiled. */
export interface Rule {
  name: string;
  /** Its place in the configuration. */
  order: number;
  denies: boolean;
  scopes: readonly string[];
  condition: Condition | undefined;
}

/** The rules for the holders of one role, or for everyone. */
class RuleSet {
  readonly all: Rule[] = [];
  readonly byAction = new ScopeIndex<Rule>();

  add(rule: Rule): void {
    this.all.push(rule);
    for (const scope of rule.scopes) {
      this.byAction.add(scope, rule);
    }
  }
}

/** A role with its own scopes and rules. `expandRoles` adds the roles that it inherits. */
export interface Role {
  name: string;
  inherits: readonly string[];
  grant: Grant;
  rules: RuleSet | undefined;
}

/**
 * A tenant's roles and rules, indexed so that a decision reads only the caller's roles and the
 * rules for the action.
 */
export interface Policy {
  type: string;
  authorization: Authorization | undefined;
  roles: ReadonlyMap<string, Role>;
  rulesForEveryone: RuleSet;
  /** The fields of `principal` that any condition may read. */
  principalFields: ReadonlySet<string>;
}

/** Compiles a tenant's roles and rules. The configuration must have passed `checkConfig`. */
export function compilePolicy(config: TenantConfig): Policy {
  const type = config.authorization?.type ?? "deny_all";
  const roles = new Map<string, Role>();
  for (const [name, { inherits, scopes }] of Object.entries(config.roles)) {
    roles.set(name, { name, inherits, grant: new Grant(`role:${name}`, scopes), rules: undefined });
  }

  const rulesForEveryone = new RuleSet();
  const budget = new WorkBudget();
  const conditions = new Map<string, Condition>();
  const rules = type === "none" ? [] : config.rules;
  rules.forEach(({ name, effect, scopes, when, roles: holders }, order) => {
    const condition = when
      ? ensure(conditions, when, () => compileChecked(when, budget))
      : undefined;
    const rule = { name, order, denies: effect === "deny", scopes, condition };
    if (holders.length === 0) {
      rulesForEveryone.add(rule);
    }
    for (const holder of holders) {
      const role = roles.get(holder);
      if (!role) {
        throw internal(`The rule "${name}" names the unknown role "${holder}".`);
      }
      role.rules ??= new RuleSet();
      role.rules.add(rule);
    }
  });
  const principalFields = new Set(
    [...conditions.values()].flatMap((condition) => [...condition.principalFields]),
  );
  return { type, authorization: config.authorization, roles, rulesForEveryone, principalFields };
}

/** A condition that fails to compile here has passed its checks, so no caller is at fault. */
function compileChecked(source: string, budget: WorkBudget): Condition {
  try {
    return compileCondition(source, { budget });
  } catch (error) {
    throw internal(messageOf(error), error);
  }
}

/** The named roles and all that they inherit, sorted by name. Unknown names are ignored. */
export function expandRoles(policy: Policy, names: Iterable<string>): Role[] {
  const found: Role[] = [];
  const wanted = new Set(names);
  // A loop over a set also visits what is added on the way.
  for (const name of wanted) {
    const role = policy.roles.get(name);
    if (role) {
      found.push(role);
      for (const inherited of role.inherits) {
        wanted.add(inherited);
      }
    }
  }
  return found.sort((a, b) => (a.name < b.name ? -1 : 1));
}
