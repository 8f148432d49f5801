import { coalesced } from "../platform/async.js";
import type { Metrics } from "../platform/metrics.js";
import { addDecisionCounts } from "../store/activity.js";
import type { Db } from "../store/schema.js";

const ROWS_AT_ONCE = 1000;

/**
 * Adds this process's decisions to the shared counts. It reads the metric, so a decision costs
 * nothing more.
 */
export class DecisionCounts {
  /** The metric's value at the last save, by tenant and reason. */
  readonly #saved = new Map<string, number>();

  constructor(
    private readonly db: Db,
    private readonly metrics: Metrics,
  ) {}

  readonly save = coalesced(async () => {
    const metric = await this.metrics.registry.getSingleMetric("verdict_decisions_total")?.get();
    const minute = new Date(Math.floor(Date.now() / 60_000) * 60_000);
    const risen = (metric?.values ?? []).flatMap(({ labels, value: total }) => {
      const key = `${labels.tenant}/${labels.reason}`;
      const count = total - (this.#saved.get(key) ?? 0);
      const row = { tenant: String(labels.tenant), reason: String(labels.reason), minute, count };
      return count > 0 ? [{ key, total, row }] : [];
    });
    while (risen.length > 0) {
      const batch = risen.splice(0, ROWS_AT_ONCE);
      await addDecisionCounts(
        this.db,
        batch.map(({ row }) => row),
      );
      for (const { key, total } of batch) {
        this.#saved.set(key, total);
      }
    }
  });
}
