import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { AuditEvent } from "../../gen/verdict/v1/admin_pb.js";

/** After an outage each replica stores its backlog in its own time, so the window trails by this many good reads. */
const TRAILING_READS = 10;

export const timeOf = ({ time }: AuditEvent): number => (time ? timestampMs(time) : 0);

/**
 * Gives each new row once. A row has the time of its event and may be stored after newer ones, so every read goes back
 * over a window. The window follows the rows' times, and this machine's clock plays no part.
 */
export class AuditTail {
  readonly #seen = new Map<bigint, number>();
  /** The newest time known after each of the last reads. */
  #marks = [-Infinity];

  constructor(
    /** The latest rows from a time on, oldest first. */
    private readonly list: (since: number, limit?: number) => Promise<AuditEvent[]>,
    private readonly lagMs: number,
  ) {}

  /** The latest `limit` rows, and any that came while they were read. */
  async start(limit: number): Promise<AuditEvent[]> {
    const latest = await this.list(-Infinity, limit);
    this.#marks = [latest.reduce((newest, row) => Math.max(newest, timeOf(row)), -Infinity)];
    const lastId = latest.reduce((last, { id }) => Math.max(last, Number(id)), 0);
    const cut = latest.length < limit ? -Infinity : timeOf(latest[0] as AuditEvent);
    this.#unseen(latest);
    return [
      ...latest,
      ...(await this.next()).filter((row) => row.id > lastId || timeOf(row) > cut),
    ];
  }

  async next(): Promise<AuditEvent[]> {
    const since = (this.#marks[0] as number) - this.lagMs;
    const rows = await this.list(since);
    const newest = rows.reduce(
      (most, row) => Math.max(most, timeOf(row)),
      this.#marks.at(-1) as number,
    );
    this.#marks = [...this.#marks, newest].slice(-TRAILING_READS);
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
