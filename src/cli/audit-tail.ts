import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { AuditEvent } from "../../gen/verdict/v1/admin_pb.js";

/**
 * How many successful reads the window's start trails behind. After an outage, each replica stores
 * its backlog at its own pace, so old rows can go on arriving for a while.
 */
const TRAILING_READS = 10;

/** When a row's event happened, in milliseconds since the epoch. */
export const timeOf = ({ time }: AuditEvent): number => (time ? timestampMs(time) : 0);

/**
 * Follows the audit log, and gives each new row once. A row has the time of its event and may be
 * stored after newer ones, so every read goes back over a window. The window follows the rows'
 * times, and this machine's clock plays no part.
 */
export class AuditTail {
  readonly #seen = new Map<bigint, number>();
  /** The newest time known after each of the last reads. */
  #newestTimes = [-Infinity];

  constructor(
    /** Lists the latest rows from a time on, oldest first. */
    private readonly list: (since: number, limit?: number) => Promise<AuditEvent[]>,
    private readonly lagMs: number,
  ) {}

  /** The latest `limit` rows, and any that came while they were read. */
  async start(limit: number): Promise<AuditEvent[]> {
    const latest = await this.list(-Infinity, limit);
    this.#newestTimes = [latest.reduce((newest, row) => Math.max(newest, timeOf(row)), -Infinity)];
    const lastId = latest.reduce((last, { id }) => Math.max(last, Number(id)), 0);
    const oldestShown = latest.length < limit ? -Infinity : timeOf(latest[0] as AuditEvent);
    this.#unseen(latest);
    return [
      ...latest,
      ...(await this.next()).filter((row) => row.id > lastId || timeOf(row) > oldestShown),
    ];
  }

  /** The rows that have been stored since the last read. */
  async next(): Promise<AuditEvent[]> {
    const since = (this.#newestTimes[0] as number) - this.lagMs;
    const rows = await this.list(since);
    const newest = rows.reduce(
      (most, row) => Math.max(most, timeOf(row)),
      this.#newestTimes.at(-1) as number,
    );
    this.#newestTimes = [...this.#newestTimes, newest].slice(-TRAILING_READS);
    for (const [id, time] of this.#seen) {
      if (time < since) {
        this.#seen.delete(id);
      }
    }
    return this.#unseen(rows);
  }

  #unseen(rows: AuditEvent[]): AuditEvent[] {
    const fresh = rows.filter(({ id }) => !this.#seen.has(id));
    for (const row of fresh) {
      this.#seen.set(row.id, timeOf(row));
    }
    return fresh;
  }
}
