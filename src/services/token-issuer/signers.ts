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

export interface Rotation {
  origin: Origin;
  emergency: boolean;
  leadSeconds?: number;
}

/** The keys that tenants sign with, stored or ephemeral. A stored one is made when first needed: most tenants never issue. */
export class Signers {
  readonly #stored: StoredKeys;
  readonly #ephemeral: EphemeralKeys;
  readonly #providers = new WeakMap<Tenant, () => Promise<void>>();

  constructor(private readonly writer: Writer) {
    this.#stored = new StoredKeys(writer);
    this.#ephemeral = new EphemeralKeys(writer);
  }

  async keyOf(tenant: Tenant): Promise<SigningKey> {
    // More than once, since the configuration can change while a key is made.
    for (let tries = 0; tries < 3; tries++) {
      const key = this.#current(tenant.snapshot);
      if (key) {
        return key;
      }
      await this.#provide(tenant);
    }
    throw unavailable("The tenant's signing key keeps changing. Try again.");
  }

  async rotate(tenant: Tenant, { origin, emergency, leadSeconds }: Rotation) {
    const { snapshot } = tenant;
    const { ephemeral, publishAhead } = tokenSettings(snapshot.config);
    if (ephemeral || emergency) {
      await this.writer.write(snapshot.tenant, async (write) => {
        const ids = (await selectCards(write.db, write.tenant)).map((card) => card.component_id);
        const cards = ids.filter((id) => id.startsWith(REPLICA_PREFIX));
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
    await this.#provide(tenant);
    return undefined;
  }

  /** All that is due for one tenant: rotation, retirement, and the publishing and lapsing of trust cards. */
  async maintain(tenant: Tenant): Promise<void> {
    await this.#stored.maintain(tenant.snapshot);
    if (tokenSettings(tenant.snapshot.config).ephemeral) {
      await this.#provide(tenant);
    } else {
      await this.#ephemeral.maintain(tenant.snapshot);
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

  #provide(tenant: Tenant): Promise<void> {
    const provide = async () => {
      const { snapshot } = tenant;
      if (tokenSettings(snapshot.config).ephemeral) {
        await this.#ephemeral.maintain(snapshot);
      } else if (!this.#current(snapshot)) {
        await this.#stored.provide(snapshot);
      }
    };
    return ensure(this.#providers, tenant, () => coalesced(provide))();
  }
}
