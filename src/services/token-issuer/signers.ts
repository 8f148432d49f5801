import { tokenSettings } from "../../authn/issued-tokens/settings.js";
import type { SigningKey } from "../../authn/issued-tokens/signing-key.js";
import { coalesced } from "../../platform/async.js";
import { ensure } from "../../platform/collections.js";
import { unavailable } from "../../platform/errors.js";
import type { Origin } from "../../platform/origin.js";
import { deleteSigningKeys, selectSigningKeys } from "../../store/signing-keys.js";
import {
  deleteCards,
  REPLICA_PREFIX,
  selectCards,
  supersedeReplicaCards,
} from "../../store/trust-cards.js";
import type { Tenant } from "../../tenants/replica.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Writer } from "../../tenants/writer.js";
import { EphemeralKeys } from "./ephemeral-keys.js";
import { StoredKeys } from "./stored-keys.js";

/**
 * A request to change the signing key. An emergency drops the old keys at once, and so ends their
 * tokens. `leadSeconds` is how long a new stored key is published before it signs.
 */
export interface Rotation {
  origin: Origin;
  emergency: boolean;
  leadSeconds?: number;
}

/**
 * The keys that tenants sign with, stored or ephemeral. A stored key is made when it is first
 * needed, since most tenants never issue a token.
 */
export class Signers {
  readonly #stored: StoredKeys;
  readonly #ephemeral: EphemeralKeys;
  readonly #ensurers = new WeakMap<Tenant, () => Promise<void>>();

  constructor(private readonly writer: Writer) {
    this.#stored = new StoredKeys(writer);
    this.#ephemeral = new EphemeralKeys(writer);
  }

  /** The key to sign with, which is made first if there is none. */
  async keyOf(tenant: Tenant): Promise<SigningKey> {
    // It takes several tries if the configuration changes while a key is made.
    for (let tries = 0; tries < 3; tries++) {
      const key = this.#current(tenant.snapshot);
      if (key) {
        return key;
      }
      await this.#ensureKey(tenant);
    }
    throw unavailable("The tenant's signing key keeps changing. Try again.");
  }

  /** Starts a rotation. It returns the new stored key, or nothing for ephemeral keys. */
  async rotate(tenant: Tenant, { origin, emergency, leadSeconds }: Rotation) {
    const { snapshot } = tenant;
    const { ephemeral, publishAhead } = tokenSettings(snapshot.config);
    if (ephemeral || emergency) {
      await this.writer.write(snapshot.tenant, async (write) => {
        const cards = (await selectCards(write.db, write.tenant))
          .map((card) => card.component_id)
          .filter((id) => id.startsWith(REPLICA_PREFIX));
        if (emergency) {
          await deleteCards(write, cards);
        } else {
          await supersedeReplicaCards(write);
        }
        if (!ephemeral) {
          return;
        }
        const dropped = emergency
          ? (await selectSigningKeys(write.db, write.tenant)).map((row) => row.kid)
          : [];
        await deleteSigningKeys(write, dropped);
        write.audit({ ...origin, type: "key.rotated", details: { emergency, dropped, cards } });
      });
    }
    if (!ephemeral) {
      return this.#stored.add(snapshot, {
        origin,
        leadSeconds: leadSeconds ?? publishAhead,
        dropOthers: emergency,
      });
    }
    await this.#ensureKey(tenant);
    return undefined;
  }

  /**
   * Does all that is due for one tenant: it rotates and retires keys, publishes trust cards, and
   * deletes those that have lapsed.
   */
  async maintain(tenant: Tenant): Promise<void> {
    await this.#stored.maintain(tenant.snapshot);
    if (tokenSettings(tenant.snapshot.config).ephemeral) {
      await this.#ensureKey(tenant);
    } else {
      this.#ephemeral.forget(tenant.snapshot.tenant);
    }

    const lapsed = (cards: Snapshot["trustCards"]) =>
      cards.filter((card) => card.expires_at.getTime() < Date.now());
    if (lapsed(tenant.snapshot.trustCards).length === 0) {
      return;
    }
    await this.writer.write(tenant.snapshot.tenant, async (write) => {
      const ids = lapsed(await selectCards(write.db, write.tenant)).map(
        (card) => card.component_id,
      );
      await deleteCards(write, ids);
    });
  }

  #current(snapshot: Snapshot): SigningKey | undefined {
    const { ephemeral, algorithm } = tokenSettings(snapshot.config);
    const key = ephemeral
      ? this.#ephemeral.signer(snapshot, Date.now())
      : snapshot.keyring.signer(Date.now());
    return key?.algorithm === algorithm ? key : undefined;
  }

  /** Makes a key if the tenant needs one. Calls for one tenant never overlap. */
  #ensureKey(tenant: Tenant): Promise<void> {
    const ensureKey = async () => {
      const { snapshot } = tenant;
      if (tokenSettings(snapshot.config).ephemeral) {
        await this.#ephemeral.maintain(snapshot);
      } else if (!this.#current(snapshot)) {
        await this.#stored.ensureKey(snapshot);
      }
    };
    return ensure(this.#ensurers, tenant, () => coalesced(ensureKey))();
  }
}
