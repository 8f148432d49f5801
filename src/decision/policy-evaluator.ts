import { LRUCache } from "lru-cache";
import type { Metrics } from "../platform/metrics.js";
import { quote } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import type { Question } from "../policy/conditions/condition.js";
import { denied, evaluate, granted, rulesFor, type Verdict } from "../policy/evaluate.js";
import type { Policy, Rule } from "../policy/policy.js";
import type { Principal } from "./principal.js";
import { checkRestrictions } from "./restrictions.js";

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

  #byOwnRules(policy: Policy, principal: Principal, question: Question, trace?: Trace): Verdict {
    const { holder, ceiling } = principal;
    const rules = rulesFor(policy, holder, question.action);
    const earlier = ceiling && rulesFor(policy, ceiling.holder, question.action);
    const worthIt =
      this.#cache &&
      !trace &&
      !question.identityOnly &&
      costOf(rules) + costOf(earlier) >= WORTH_CACHING;
    const key = worthIt ? keyOf(principal, question) : undefined;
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
        ? evaluate(policy, ceiling.holder, question, undefined, earlier)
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

/** Minus infinity when a condition reads the clock, since its answer cannot be kept. */
function costOf(rules: readonly Rule[] | undefined): number {
  let cost = 0;
  if (rules) {
    for (const { condition } of rules) {
      cost += condition?.readsClock ? -Infinity : (condition?.cost ?? 0);
    }
  }
  return cost;
}

/** A principal belongs to one snapshot, so its serial also stands for the tenant, the revision and the policy. */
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
