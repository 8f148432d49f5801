import type { Eventually } from "../platform/async.js";
import { ensure } from "../platform/collections.js";
import { Refusal } from "../platform/refusal.js";
import { startWork, WorkBudget } from "../policy/work-budget.js";

const MOST_WAITING = 256;

const limits = new WeakMap<object, { waiting: number; budget: WorkBudget }>();
const newLimits = () => ({ waiting: 0, budget: new WorkBudget() });

/**
 * Runs a verification within the limits of its provider or component: on the calls that are
 * waiting, and on the time spent on bad tokens. So an outage of one source, or a flood of costly
 * bad signatures for it, leaves room for the others.
 */
export function withinLimits<T>(
  source: { name: string },
  verify: () => Eventually<T | Refusal>,
): Eventually<T | Refusal> {
  const own = ensure(limits, source, newLimits);
  const refuse = (why: string) =>
    new Refusal("provider_unavailable", `The provider "${source.name}" ${why}. Try again shortly.`);
  if (own.waiting >= MOST_WAITING) {
    return refuse(`has its limit of ${MOST_WAITING} calls waiting`);
  }
  if (own.budget.exhausted) {
    return refuse("is being sent more bad tokens than its share of the server's time can check");
  }

  const startedAt = startWork();
  const result = verify();
  if (result instanceof Refusal) {
    own.budget.charge(startedAt);
  }
  if (!(result instanceof Promise)) {
    return result;
  }
  own.waiting++;
  return result.finally(() => own.waiting--);
}
