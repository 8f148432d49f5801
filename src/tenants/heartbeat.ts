import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { coalesced } from "../platform/async.js";
import { deleteReplica, upsertReplica } from "../store/replicas.js";
import type { Db } from "../store/schema.js";
import type { Replica } from "./replica.js";

/** How often a replica reports that it is alive. */
export const HEARTBEAT_MS = 10_000;

/** Keeps this process's row in the list of replicas. */
export class Heartbeat {
  readonly #id = randomBytes(6).toString("hex");
  #stopped = false;

  constructor(
    private readonly db: Db,
    private readonly replica: Replica,
  ) {}

  readonly beat = coalesced(async () => {
    if (this.#stopped) {
      return deleteReplica(this.db, this.#id);
    }
    const revisions = Object.fromEntries(
      this.replica.snapshots.map(({ tenant, revision }) => [tenant, revision]),
    );
    await upsertReplica(this.db, {
      id: this.#id,
      host: hostname(),
      revisions: JSON.stringify(revisions),
    });
  });

  /** Removes the row. It goes through `beat`, so that a beat under way cannot put the row back. */
  stop(): Promise<void> {
    this.#stopped = true;
    return this.beat();
  }
}
