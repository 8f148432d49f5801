import type { CelMap } from "@bufbuild/cel";
import type { Identity } from "../../gen/verdict/v1/auth_pb.js";
import type { DenialReason, Reason } from "../platform/refusal.js";
import { quote } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import { type ConditionResult, type Question, TRUE, Variables } from "./conditions/condition.js";
import type { OtherNames } from "./conditions/names.js";
import type { Grant } from "./grant.js";
import type { Policy, Role, Rule } from "./policy.js";

/** Someone as the policy sees them. */
export interface Holder {
  identity: Identity;
  roles: readonly Role[];
  /** Those of the roles, and every other that they hold. */
  grants: readonly Grant[];
  /** They belong to some sub-tenant, but nothing says which. */
  subTenantUnknown?: boolean;
  /** The directory describes them. */
  listed?: boolean;
  /** Further values that `==`, `!=` and `in` take these fields of `principal` to have. */
  alsoKnownAs?: OtherNames;
  /** `identity`, as conditions read it. A copy of the holder with another identity must clear it. */
  celIdentity?: CelMap;
}

export interface Verdict {
  allowed: boolean;
  reason: Reason;
  message: string;
  matched: string;
  /** A condition failed to evaluate on the way. */
  erred?: boolean;
  /** The policy allows it, and only the token's own scopes do not. */
  limited?: boolean;
  /** Nothing stands against it, and the tenant's plug-in has the last word. Until then it is a denial. */
  forPlugin?: boolean;
}

export const granted = (matched: string): Verdict => ({
  allowed: true,
  reason: "granted",
  message: "",
  matched,
});

export function denied(reason: DenialReason, message: string, matched = ""): Verdict {
  return { allowed: false, reason, message, matched };
}

const FOR_PLUGIN: Verdict = {
  ...denied("no_grant", "The plug-in was not asked."),
  forPlugin: true,
};

/** The rules that cover this action for this holder, in the configuration's order. */
export function rulesFor(policy: Policy, holder: Holder, action: string): Rule[] {
  const rules = policy.rulesForEveryone.byAction.collect(action, []);
  for (const role of holder.roles) {
    role.rules?.byAction.collect(action, rules);
  }
  return rules.length < 2 ? rules : [...new Set(rules)].sort((a, b) => a.order - b.order);
}

export function evaluate(
  policy: Policy,
  holder: Holder,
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

/** The denial of the first deny rule that holds or errs, if one does. */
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

function checkSubTenant(
  { identity, subTenantUnknown }: Holder,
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
