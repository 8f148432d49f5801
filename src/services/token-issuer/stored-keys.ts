import { signingRow } from "../../authn/issued-tokens/keyring.js";
import { tokenSettings } from "../../authn/issued-tokens/settings.js";
import { generateSigningKey, sealPrivateKey } from "../../authn/issued-tokens/signing-key.js";
import { ensure } from "../../platform/collections.js";
import { type Origin, SERVER_ORIGIN } from "../../platform/origin.js";
import {
  deleteSigningKeys,
  insertSigningKey,
  type SigningKeyRow,
  selectSigningKeys,
} from "../../store/signing-keys.js";
import { readConfig } from "../../tenants/collections/config.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Writer } from "../../tenants/writer.js";

/**
 * Extra time before a key is retired, for replicas whose clocks differ or that heard of the next
 * key late.
 */
const RETIREMENT_MARGIN_MS = 30_000;

/** How a new key joins the stored ones. */
export interface Addition {
  origin: Origin;
  /** How long the key is published before it signs. */
  leadSeconds: number;
  /** Drops every other key, and so every token. */
  dropOthers?: boolean;
  /**
   * Whether to go ahead. It is asked under the tenant's lock, since another replica may have added
   * a key first.
   */
  needed?(rows: SigningKeyRow[]): boolean;
}

/** Keys that live encrypted in the database, and that every replica signs with. */
export class StoredKeys {
  /**
   * When this replica first saw each tenant use ephemeral keys. Its stored keys stopped signing no
   * later than that.
   */
  readonly #ephemeralSince = new Map<string, number>();

  constructor(private readonly writer: Writer) {}

  /** Makes the tenant's first key, or its first of a new algorithm. It signs at once. */
  async ensureKey(snapshot: Snapshot): Promise<void> {
    const { algorithm } = tokenSettings(snapshot.config);
    const needed = (rows: SigningKeyRow[]) => signingRow(rows, Date.now())?.algorithm !== algorithm;
    await this.add(snapshot, { origin: SERVER_ORIGIN, leadSeconds: 0, needed });
  }

  /** Makes and stores a key. It returns nothing if the key turned out not to be needed. */
  async add({ tenant, config }: Snapshot, { origin, leadSeconds, dropOthers, needed }: Addition) {
    const { box } = this.writer.store;
    const key = await generateSigningKey(tokenSettings(config).algorithm);
    return this.writer.write(tenant, async (write) => {
      const rows = await selectSigningKeys(write.db, tenant);
      if (needed && !needed(rows)) {
        return undefined;
      }
      const now = Date.now();
      const current = dropOthers ? undefined : signingRow(rows, now);
      // A key that has not started to sign is kept, unless the new one would start first.
      const signsFrom = new Date(
        current ? Math.max(now + leadSeconds * 1000, current.signs_from.getTime() + 1) : now,
      );
      const dropped = rows
        .filter((row) => dropOthers || row.signs_from >= signsFrom)
        .map((row) => row.kid);
      await deleteSigningKeys(write, dropped);
      const stored = await readConfig(write, box);
      await insertSigningKey(write, {
        kid: key.kid,
        algorithm: key.algorithm,
        public_jwk: JSON.stringify(key.jwk),
        sealed_private_key: sealPrivateKey(box, tenant, key),
        signs_from: signsFrom,
        longest_life: tokenSettings(stored).longestLife,
      });
      write.audit({
        ...origin,
        type: rows.length > 0 ? "key.rotated" : "key.created",
        details: {
          kid: key.kid,
          algorithm: key.algorithm,
          signs_from: signsFrom.toISOString(),
          emergency: dropOthers,
          dropped,
        },
      });
      return { kid: key.kid, signsFrom, revision: write.revision };
    });
  }

  /** Rotates on schedule, and drops the keys whose last token has expired. */
  async maintain(snapshot: Snapshot): Promise<void> {
    const { ephemeral, rotateEvery, publishAhead } = tokenSettings(snapshot.config);
    const isDue = (rows: readonly SigningKeyRow[]) =>
      Date.now() >= (rows.at(-1)?.signs_from.getTime() ?? Infinity) + rotateEvery * 1000;
    if (!ephemeral && rotateEvery > 0 && isDue(snapshot.keyring.rows)) {
      await this.add(snapshot, { origin: SERVER_ORIGIN, leadSeconds: publishAhead, needed: isDue });
    }

    const retirable = (rows: readonly SigningKeyRow[]) =>
      rows.filter((row, i) => {
        const stoppedSigningAt =
          rows[i + 1]?.signs_from.getTime() ??
          (ephemeral ? ensure(this.#ephemeralSince, snapshot.tenant, Date.now) : Infinity);
        return Date.now() > stoppedSigningAt + row.longest_life * 1000 + RETIREMENT_MARGIN_MS;
      });
    if (!ephemeral) {
      this.#ephemeralSince.delete(snapshot.tenant);
    }
    if (retirable(snapshot.keyring.rows).length === 0) {
      return;
    }
    await this.writer.write(snapshot.tenant, async (write) => {
      const kids = retirable(await selectSigningKeys(write.db, write.tenant)).map((row) => row.kid);
      await deleteSigningKeys(write, kids);
      for (const kid of kids) {
        write.audit({ ...SERVER_ORIGIN, type: "key.retired", details: { kid } });
      }
    });
  }
}
