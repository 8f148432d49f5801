import type { Resolved } from "../identity/resolve.js";
import { quote } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import { type Question, Variables } from "../policy/conditions/condition.js";
import { checkDenyRules, denied, rulesFor, type Verdict } from "../policy/evaluate.js";
import type { Policy } from "../policy/policy.js";

/** A denial from a deny rule that holds for the person under their other names, or from the token's own scopes. */
export function checkRestrictions(
  policy: Policy,
  { denyViews, scopeLimit }: Resolved,
  question: Question,
  trace?: Trace,
): Verdict | undefined {
  const { action } = question;
  for (const view of denyViews) {
    const rules = rulesFor(policy, view, action).filter(
      ({ denies, condition }) => denies && (!view.onlyNamesDiffer || condition?.comparesNames),
    );
    if (rules.length === 0) {
      continue;
    }
    trace?.add(
      "rule",
      "passed",
      "Deny rules are tried again, with the person's other names and entries.",
    );
    const denial = checkDenyRules(rules, new Variables(view, question), trace);
    if (denial) {
      return denial;
    }
  }
  if (scopeLimit && !scopeLimit.covers(action)) {
    const message = `The token's own scopes do not include ${quote(action)} (token_scopes: limit). Ask the provider for it.`;
    return { ...denied("no_grant", message), limited: true };
  }
  return undefined;
}
