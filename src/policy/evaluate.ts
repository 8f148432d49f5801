import type { CelMap } from "@bufbuild/cel";
import type { Identity } from "../../gen/verdict/v1/auth_pb.js";
import type { DenialReason, Reason } from "../platform/refusal.js";
import { quote } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import { type ConditionResult, type Question, TRUE, Variables } from "./conditions/condition.js";
import type { OtherNames } from "./conditions/names.js";
import type { Grant } from "./grant.js";
import type { Policy, Role, Rule } from "./policy.js";

/** The subject of a decision, as the policy sees them: an identity with its roles and scopes. */
export interface PolicySubject {
  identity: Identity;
  roles: readonly Role[];
  /** Every grant that they hold, those of their roles included. */
  grants: readonly Grant[];
  /** They belong to some sub-tenant, but nothing says which. */
  subTenantUnknown?: boolean;
  /** The directory has an entry for them. */
  listed?: boolean;
  /** Their other names, which `==`, `!=` and `in` accept as equal to the fields of `principal`. */
  alsoKnownAs?: OtherNames;
  /**
   * A cache of `identity` as a CEL value. A copy of the holder with another identity must clear it.
   */
  celIdentity?: CelMap;
}

/** The policy's answer to one question. */
export interface Verdict {
  allowed: boolean;
  reason: Reason;
  message: string;
  /** What decided, such as `role:admin` or `rule:office-hours`. Empty when nothing did. */
  matched: string;
  /** A condition failed to evaluate while this was decided, so it must not be cached. */
  erred?: boolean;
  /** The policy allows it, and only the token's own scopes do not. */
  limited?: boolean;
  /** No rule denies it, and the tenant's plug-in is to decide. Until it has, this is a denial. */
  forPlugin?: boolean;
}

/** A verdict that allows. `matched` names the grant or the rule that decided. */
export const granted = (matched: string): Verdict => ({
  allowed: true,
  reason: "granted",
  message: "",
  matched,
});

/** A verdict that denies. The message tells the caller why. */
export function denied(reason: DenialReason, message: string, matched = ""): Verdict {
  return { allowed: false, reason, message, matched };
}

const FOR_PLUGIN: Verdict = {
  ...denied("no_grant", "The plug-in was not asked."),
  forPlugin: true,
};

/** The rules that cover this action for this holder, in the configuration's order. */
export function rulesFor(policy: Policy, holder: PolicySubject, action: string): Rule[] {
  const rules = policy.rulesForEveryone.byAction.collect(action, []);
  for (const role of holder.roles) {
    role.rules?.byAction.collect(action, rules);
  }
  return rules.length < 2 ? rules : [...new Set(rules)].sort((a, b) => a.order - b.order);
}

/**
 * Decides one question. The order is fixed: the sub-tenant check, deny rules, grants, then allow
 * rules. A caller that has already called `rulesFor` can pass the result as `rules`.
 */
export function evaluate(
  policy: Policy,
  holder: PolicySubject,
  question: Question,
  trace?: Trace,
  rules = rulesFor(policy, holder, question.action),
): Verdict {
  if (policy.type === "deny_all") {
    return denied(
      "deny_all",
      "This tenant denies everything. " +
        "Set authorization.type to default_rbac to use its roles and rules.",
      "authorization:deny_all",
    );
  }
  const mismatch = checkSubTenant(holder, question.resource?.subTenant ?? "");
  if (mismatch) {
    return mismatch;
  }

  const { action } = question;
  if (question.identityOnly) {
    return granted("route:authenticated");
  }
  const variables = new Variables(holder, question);
  const denial = checkDenyRules(rules, variables, trace);
  if (denial) {
    return denial;
  }

  if (policy.type === "custom") {
    return FOR_PLUGIN;
  }

  for (const grant of holder.grants) {
    if (grant.covers(action)) {
      trace?.add("scopes", "passed", `${grant.label} grants ${quote(action)}.`);
      return granted(grant.label);
    }
  }
  trace?.add("scopes", "skipped", `No scope held covers ${quote(action)}.`);

  let why = "";
  let erred = false;
  for (const rule of rules) {
    // `rules` has the deny rules too. They were tried above, and must never get to grant.
    if (rule.denies) {
      continue;
    }
    const result = testRule(rule, variables, trace);
    if (result.kind === "true") {
      return erred ? { ...granted(`rule:${rule.name}`), erred } : granted(`rule:${rule.name}`);
    }
    if (result.kind === "false") {
      why ||= ` The condition of the rule ${quote(rule.name)} is false.`;
    } else if (!erred) {
      why = ` The rule ${quote(rule.name)} could not be evaluated: ${result.message}.`;
      erred = true;
    }
  }
  const verdict = denied("no_grant", `No role, assignment or rule grants ${quote(action)}.${why}`);
  return erred ? { ...verdict, erred } : verdict;
}

/** The denial by the first deny rule that holds or cannot be evaluated, if there is one. */
export function checkDenyRules(
  rules: readonly Rule[],
  variables: Variables,
  trace?: Trace,
): Verdict | undefined {
  for (const rule of rules) {
    if (!rule.denies) {
      continue;
    }
    const result = testRule(rule, variables, trace);
    if (result.kind === "true") {
      const message = `The rule ${quote(rule.name)} denies ${quote(variables.question.action)}.`;
      return denied("denied_by_rule", message, `rule:${rule.name}`);
    }
    if (result.kind === "error") {
      const message =
        `The deny rule ${quote(rule.name)} ` + `could not be evaluated: ${result.message}.`;
      return { ...denied("rule_error", message, `rule:${rule.name}`), erred: true };
    }
  }
  return undefined;
}

/** Denies a resource in a sub-tenant that is not the subject's. A subject in none may reach all. */
function checkSubTenant(
  { identity, subTenantUnknown }: PolicySubject,
  wanted: string,
): Verdict | undefined {
  const belongsToNone = identity.subTenant === "" && !subTenantUnknown;
  if (wanted === "" || wanted === identity.subTenant || belongsToNone) {
    return undefined;
  }
  const own = subTenantUnknown
    ? "nothing says which one the subject is in"
    : `the subject in ${quote(identity.subTenant)}`;
  return denied(
    "sub_tenant_mismatch",
    `The resource is in the sub-tenant ${quote(wanted)}, and ${own}.`,
  );
}

function testRule(rule: Rule, variables: Variables, trace?: Trace): ConditionResult {
  const result = rule.condition ? rule.condition.test(variables) : TRUE;
  if (trace) {
    const title = `The ${rule.denies ? "deny" : "allow"} rule ${quote(rule.name)}`;
    const when = rule.condition ? ` (${rule.condition.source})` : "";
    if (result.kind === "error") {
      trace.add("rule", "failed", `${title}${when} could not be evaluated: ${result.message}.`);
    } else if (result.kind === "true") {
      trace.add("rule", rule.denies ? "failed" : "passed", `${title}${when} holds.`);
    } else {
      trace.add("rule", "skipped", `${title}${when} does not hold.`);
    }
  }
  return result;
}
