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

/** For replicas whose clocks differ, or that heard of the next key late. */
const RETIREMENT_MARGIN_MS = 30_000;

export interface Addition {
  origin: Origin;
  /** How long the key is published before it signs. */
  leadSeconds: number;
  /** Drops every other key, and so every token. */
  dropOthers?: boolean;
  /** Asked under the tenant's lock: another replica may have got there first. */
  needed?(rows: SigningKeyRow[]): boolean;
}

/** Keys that live encrypted in the database, and that every replica signs with. */
export class StoredKeys {
  constructor(private readonly writer: Writer) {}

  /** The first key, or the first of a new algorithm. It signs at once. */
  async provide(snapshot: Snapshot): Promise<void> {
    const { algorithm } = tokenSettings(snapshot.config);
    const needed = (rows: SigningKeyRow[]) => signingRow(rows, Date.now())?.algorithm !== algorithm;
    await this.add(snapshot, { origin: SERVER_ORIGIN, leadSeconds: 0, needed });
  }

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
      // A key that still waits for its turn keeps it, unless the new one would come first.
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
      const details = {
        kid: key.kid,
        algorithm: key.algorithm,
        signs_from: signsFrom.toISOString(),
        emergency: dropOthers,
        dropped,
      };
      write.audit({ ...origin, type: rows.length > 0 ? "key.rotated" : "key.created", details });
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

    const spent = (rows: readonly SigningKeyRow[]) =>
      rows.filter((row, i) => {
        const turnEnded =
          rows[i + 1]?.signs_from.getTime() ??
          (ephemeral ? this.#ephemeralSince(snapshot) : Infinity);
        return Date.now() > turnEnded + row.longest_life * 1000 + RETIREMENT_MARGIN_MS;
      });
    if (!ephemeral) {
      this.#ephemeral.delete(snapshot.tenant);
    }
    if (spent(snapshot.keyring.rows).length === 0) {
      return;
    }
    await this.writer.write(snapshot.tenant, async (write) => {
      const kids = spent(await selectSigningKeys(write.db, write.tenant)).map((row) => row.kid);
      await deleteSigningKeys(write, kids);
      for (const kid of kids) {
        write.audit({ ...SERVER_ORIGIN, type: "key.retired", details: { kid } });
      }
    });
  }

  /** When this replica first saw that a tenant no longer signs with stored keys: no earlier than it stopped. */
  readonly #ephemeral = new Map<string, number>();

  #ephemeralSince({ tenant }: Snapshot): number {
    return ensure(this.#ephemeral, tenant, Date.now);
  }
}
