import type { Assertion } from "../../identity/assertion.js";
import { coalesced } from "../../platform/async.js";
import { ensure } from "../../platform/collections.js";
import type { Metrics } from "../../platform/metrics.js";
import { identifierProblem } from "../../platform/text.js";
import type { Db } from "../../store/schema.js";
import {
  recordUnmatched,
  selectUnmatched,
  UNMATCHED_KEPT,
  type UnmatchedRow,
} from "../../store/unmatched.js";
import type { Snapshot } from "../../tenants/snapshot.js";

function isUnmatched({ directory }: Snapshot, realm: string, subject: string): boolean {
  const { entries, lockedOutBy } = directory.realm(realm).lookup(subject);
  return entries.length === 0 && !lockedOutBy;
}

/**
 * Notices tokens whose subject no entry matches. When the IdP and the directory name people
 * differently, everything seems to work, but offboarding does nothing.
 */
export class UnmatchedSubjects {
  readonly #seen = new Map<string, Map<string, UnmatchedRow>>();

  constructor(
    private readonly db: Db,
    private readonly metrics: Metrics,
  ) {}

  /**
   * Counts a token's subject, and notes it if unmatched. `matched` says that the caller has already
   * found an entry, which saves a look-up.
   */
  observe(snapshot: Snapshot, { realm, subject, provider }: Assertion, matched: boolean): void {
    const { tenant, directory } = snapshot;
    if (directory.realm(realm).isEmpty) {
      return;
    }
    const unmatched = !matched && isUnmatched(snapshot, realm, subject);
    this.metrics.directoryLookups.add(tenant, unmatched ? "unmatched" : "matched");
    if (!unmatched) {
      return;
    }
    const seen = ensure(this.#seen, tenant, () => new Map());
    if (seen.size < UNMATCHED_KEPT && !identifierProblem(subject)) {
      seen.set(`${realm}/${subject}`, { tenant, realm, subject, provider, seen_at: new Date() });
    }
  }

  /** Stores the subjects that were noted since the last save. */
  readonly save = coalesced(async () => {
    const waiting = [...this.#seen];
    this.#seen.clear();
    for (const [tenant, seen] of waiting) {
      if (seen.size > 0) {
        await recordUnmatched(this.db, tenant, [...seen.values()]);
      }
    }
  });

  /** The subjects that any replica has seen lately, and that still match no entry. */
  async list(snapshot: Snapshot): Promise<UnmatchedRow[]> {
    await this.save();
    return (await selectUnmatched(this.db, snapshot.tenant)).filter(({ realm, subject }) =>
      isUnmatched(snapshot, realm, subject),
    );
  }
}
