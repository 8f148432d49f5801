import { coalesced } from "../../platform/async.js";
import type { Metrics } from "../../platform/metrics.js";
import { updateLastUse } from "../../store/clients.js";
import type { Db } from "../../store/schema.js";
import type { ClientKey } from "../../tenants/client-keys.js";
import type { Replica } from "../../tenants/replica.js";

const OVERDUE_MS = 90 * 86_400_000;

/** Whether a secret is over 90 days old, and so should be rotated. */
export const isOverdue = (createdAt: number, now: number): boolean => now - createdAt > OVERDUE_MS;

/** Reports how old clients' secrets are and when they were last used. */
export class SecretUsage {
  #savedUpTo = Date.now();

  constructor(
    private readonly db: Db,
    private readonly replica: Replica,
    metrics: Metrics,
  ) {
    const gauge = (name: string, help: string, read: (keys: ClientKey[], now: number) => number) =>
      metrics.gauge(name, help, ["tenant", "client"], () => this.#byClient(read));
    gauge("client_secret_age_seconds", "The age of a client's oldest live secret.", (keys, now) =>
      Math.max(...keys.map((key) => (now - key.createdAt) / 1000)),
    );
    gauge(
      "client_secret_overdue",
      "1 when a client has a live secret that is over 90 days old.",
      (keys, now) => Number(keys.some((key) => isOverdue(key.createdAt, now))),
    );
    gauge(
      "client_last_used_timestamp_seconds",
      "A client's last use that this replica knows of; 0 for never.",
      (keys) => Math.max(...keys.map((key) => key.usedAt / 1000)),
    );
  }

  /** Stores when each secret was last used, if that has changed. It raises no revision. */
  readonly save = coalesced(async () => {
    const now = Date.now();
    const keys = this.replica.snapshots.flatMap((snapshot) => [...snapshot.clients.keys]);
    const used = keys.filter(([, key]) => key.usedAt >= this.#savedUpTo);
    await updateLastUse(
      this.db,
      used.map(([digest, key]) => ({ digest, at: new Date(key.usedAt) })),
    );
    this.#savedUpTo = now;
  });

  *#byClient(read: (keys: ClientKey[], now: number) => number): Generator<[string[], number]> {
    const now = Date.now();
    for (const { tenant, clients } of this.replica.snapshots) {
      const byClient = new Map<string, ClientKey[]>();
      for (const key of clients.keys.values()) {
        if (now < key.expiresAt) {
          byClient.set(key.clientId, [...(byClient.get(key.clientId) ?? []), key]);
        }
      }
      for (const [id, keys] of byClient) {
        yield [[tenant, id], read(keys, now)];
      }
    }
  }
}
