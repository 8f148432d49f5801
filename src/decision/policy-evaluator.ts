import { LRUCache } from "lru-cache";
import type { Resolved } from "../identity/resolve.js";
import type { Metrics } from "../platform/metrics.js";
import { quote } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import { type Question, Variables } from "../policy/conditions/condition.js";
import {
  checkDenyRules,
  denied,
  evaluate,
  granted,
  rulesFor,
  type Verdict,
} from "../policy/evaluate.js";
import type { Policy, Rule } from "../policy/policy.js";
import type { Principal } from "./principal.js";

/** Below this cost, evaluating the conditions is about as quick as building the key. */
const WORTH_CACHING = 20;
const LONGEST_KEY = 2048;
const BYTES_PER_ENTRY = 600;

/** The second half of the pipeline: from a principal and a question to a verdict. */
export class PolicyEvaluator {
  readonly #cache: LRUCache<string, Verdict> | undefined;

  constructor(
    private readonly metrics: Metrics,
    entries: number,
  ) {
    const sizeCalculation = (verdict: Verdict, key: string) =>
      150 + key.length + verdict.message.length;
    this.#cache =
      entries > 0
        ? new LRUCache({ max: entries, maxSize: entries * BYTES_PER_ENTRY, sizeCalculation })
        : undefined;
  }

  /** Evaluates the policy for the principal, and then applies their restrictions to any allow. */
  decide(policy: Policy, principal: Principal, question: Question, trace?: Trace): Verdict {
    if (principal.unrestricted) {
      return granted("authorization:development");
    }
    const verdict = this.#byOwnRules(policy, principal, question, trace);
    const { holder } = principal;
    const isRestricted = holder.denyViews.length > 0 || holder.scopeLimit !== undefined;
    if (!isRestricted || !(verdict.allowed || verdict.forPlugin) || question.identityOnly) {
      return verdict;
    }
    return checkRestrictions(policy, holder, question, trace) ?? verdict;
  }

  /**
   * The verdict under the credential's own name, within an issued token's ceiling. It is cached
   * when its conditions are costly.
   */
  #byOwnRules(policy: Policy, principal: Principal, question: Question, trace?: Trace): Verdict {
    const { holder, ceiling } = principal;
    const rules = rulesFor(policy, holder, question.action);
    const rulesAtIssue = ceiling && rulesFor(policy, ceiling.holder, question.action);
    const isWorthCaching =
      this.#cache &&
      !trace &&
      !question.identityOnly &&
      costOf(rules) + costOf(rulesAtIssue) >= WORTH_CACHING;
    const key = isWorthCaching ? keyOf(principal, question) : undefined;
    if (key) {
      const cached = this.#cache?.get(key);
      this.metrics.cache.add("decision", cached ? "hit" : "miss");
      if (cached) {
        return cached;
      }
    }

    let verdict = evaluate(policy, holder, question, trace, rules);
    if ((verdict.allowed || verdict.forPlugin) && ceiling && !question.identityOnly) {
      const inReach = ceiling.reach.covers(question.action);
      const atIssue = inReach
        ? evaluate(policy, ceiling.holder, question, undefined, rulesAtIssue)
        : undefined;
      if (atIssue?.erred) {
        verdict = { ...verdict, erred: true };
      }
      if (!atIssue?.allowed && !atIssue?.forPlugin) {
        const message = `The token was not issued with ${quote(question.action)}. Get a new one.`;
        verdict = { ...denied("scope_exceeded", message), erred: verdict.erred };
      }
    }
    if (key && !verdict.erred) {
      this.#cache?.set(key, verdict);
    }
    return verdict;
  }
}

/**
 * Finds a reason to overturn an allow: a deny rule that holds for the person under their other
 * names, or an action outside the token's own scopes.
 */
function checkRestrictions(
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
    const message =
      `The token's own scopes do not include ${quote(action)} (token_scopes: limit). ` +
      "Ask the provider for it.";
    return { ...denied("no_grant", message), limited: true };
  }
  return undefined;
}

/**
 * The total cost of the rules' conditions. It is minus infinity if one reads the clock, since that
 * answer must not be cached.
 */
function costOf(rules: readonly Rule[] | undefined): number {
  let cost = 0;
  if (rules) {
    for (const { condition } of rules) {
      cost += condition?.readsClock ? -Infinity : (condition?.cost ?? 0);
    }
  }
  return cost;
}

/**
 * The cache key of a decision, unless it would be too long. A principal belongs to one snapshot, so
 * its serial also stands for the tenant, the revision and the policy.
 */
function keyOf(
  { serial }: Principal,
  { action, resource, context, unreadable }: Question,
): string | undefined {
  const key = JSON.stringify([
    serial,
    action,
    resource?.type,
    resource?.id,
    resource?.subTenant,
    resource?.properties,
    context,
    unreadable,
  ]);
  return key.length <= LONGEST_KEY ? key : undefined;
}
