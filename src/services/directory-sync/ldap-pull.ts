import { randomUUID } from "node:crypto";
import type { LdapSource } from "../../../gen/verdict/v1/config_pb.js";
import type { AuditLog } from "../../audit/audit-log.js";
import { DEFAULT_REALM } from "../../identity/assertion.js";
import {
  conflict,
  isPublic,
  messageOf,
  notFound,
  unavailable,
  VerdictError,
} from "../../platform/errors.js";
import { own } from "../../platform/json.js";
import type { Log } from "../../platform/log.js";
import { type Origin, SERVER_ORIGIN } from "../../platform/origin.js";
import { quote, shorten } from "../../platform/text.js";
import { claimLease, type Lease, releaseLease, renewLease } from "../../store/directory-sources.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Writer } from "../../tenants/writer.js";
import { readLdap } from "./ldap-read.js";
import { Sync, type SyncResult } from "./sync.js";

const RENEW_MS = 15_000;
const NAMES_LOGGED = 20;
const LONGEST_CHECK_INTERVAL_MS = 30_000;

/** Who asked for a pull, and how. `force` lifts the guard against removing too many entries. */
export interface PullOptions {
  origin: Origin;
  dryRun: boolean;
  force: boolean;
}

/** The settings of the LDAP source with this name. Throws if there is none. */
export function ldapSourceOf({ config }: Snapshot, name: string): LdapSource {
  const source = own(config.directory?.ldap ?? {}, name);
  if (!source) {
    throw notFound(`There is no LDAP source ${quote(name)} under directory.ldap.`);
  }
  return source;
}

/** Pulls LDAP sources into the directory, each by one replica at a time. */
export class LdapPuller {
  /** When to ask the database again whether a source is due. */
  readonly #nextCheck = new WeakMap<LdapSource, number>();

  constructor(
    private readonly writer: Writer,
    private readonly audit: AuditLog,
    private readonly log: Log,
  ) {}

  /** Pulls a source now. Throws if a pull of it is already under way. */
  async pull(snapshot: Snapshot, name: string, options: PullOptions): Promise<SyncResult> {
    const result = await this.#pull(snapshot, name, options, 0);
    if (!result) {
      throw conflict(`The source ${quote(name)} is being pulled now. Try again when it is done.`);
    }
    return result;
  }

  /** Starts the pulls that are due. It does not wait, so a slow server holds up no other pull. */
  startDue(snapshot: Snapshot): void {
    for (const [name, source] of Object.entries(snapshot.config.directory?.ldap ?? {})) {
      const every = source.everySeconds ?? 900;
      if (every === 0 || Date.now() < (this.#nextCheck.get(source) ?? 0)) {
        continue;
      }
      // Ask again after a tenth of the interval. `every` is in seconds.
      this.#nextCheck.set(source, Date.now() + Math.min(LONGEST_CHECK_INTERVAL_MS, every * 100));
      this.#pull(
        snapshot,
        name,
        { origin: SERVER_ORIGIN, dryRun: false, force: false },
        every,
      ).catch((error) =>
        this.log.warn(
          { tenant: snapshot.tenant, source: name, error },
          "an LDAP pull failed, and changed nothing",
        ),
      );
    }
  }

  /** Returns undefined if another pull holds the lease, or the last attempt was too recent. */
  async #pull(
    snapshot: Snapshot,
    name: string,
    options: PullOptions,
    minIntervalSeconds: number,
  ): Promise<SyncResult | undefined> {
    const { db } = this.writer.store;
    const { tenant } = snapshot;
    const source = ldapSourceOf(snapshot, name);
    const lease: Lease = {
      tenant,
      realm: source.realm || DEFAULT_REALM,
      source: name,
      id: randomUUID(),
    };
    // A dry run takes no lease, since that would count as an attempt and put off the next pull.
    if (!options.dryRun && !(await claimLease(db, lease, minIntervalSeconds))) {
      return undefined;
    }
    const renewing = setInterval(() => renewLease(db, lease).catch(() => {}), RENEW_MS).unref();
    let failure: string | undefined;
    try {
      const sync = new Sync({ ...lease, ...options, removeUnlisted: true, isRole: () => false });
      const shared = await readLdap(source, sync).catch((error) => {
        throw isPublic(error)
          ? error
          : unavailable(
              `LDAP could not be read in full: ${describe(error)}. Nothing changed.`,
              error,
            );
      });
      if (shared.length > 0) {
        this.log.warn(
          { tenant, source: name, count: shared.length, usernames: shared.slice(0, NAMES_LOGGED) },
          "LDAP entries that share a user name are taken as disabled",
        );
      }
      return await sync.commit(this.writer, tenant, async (write) => {
        // If the lease lapsed, another replica may have pulled since, and this would undo that.
        if (!options.dryRun && !(await renewLease(write.db, lease))) {
          throw conflict("Another replica took the pull over. Nothing changed.");
        }
      });
    } catch (error) {
      if (!options.dryRun) {
        failure = shorten(messageOf(error), 500).replaceAll("\0", "");
        this.audit.enqueue({
          ...options.origin,
          tenant,
          time: Date.now(),
          type: "directory.sync_failed",
          details: { realm: lease.realm, source: name, message: failure },
        });
      }
      throw error;
    } finally {
      clearInterval(renewing);
      await releaseLease(db, lease, failure).catch(() => {});
    }
  }
}

/** A failure in words. The name of an ldapts error is included, since it says what went wrong. */
const describe = (error: unknown) =>
  error instanceof Error && !(error instanceof VerdictError) && error.name !== "Error"
    ? `${error.name}, ${error.message.trim()}`
    : messageOf(error);
