import type { JsonObject } from "@bufbuild/protobuf";
import { tokenSettings } from "../../authn/issued-tokens/settings.js";
import { generateSigningKey, type SigningKey } from "../../authn/issued-tokens/signing-key.js";
import { SERVER_ORIGIN } from "../../platform/origin.js";
import { REPLICA_PREFIX, selectCards, upsertCard } from "../../store/trust-cards.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Writer } from "../../tenants/writer.js";

const REPUBLISH_MS = 60_000;

interface Pair extends SigningKey {
  jwk: JsonObject;
  signsFrom: number;
}

const cardId = ({ kid }: Pair) => REPLICA_PREFIX + kid.slice(0, 16);

/**
 * Keys that exist only in this process. The database gets a trust card for each, with its public
 * half.
 */
export class EphemeralKeys {
  /** For each tenant, the pair that signs and, during a rotation, the next one. */
  readonly #pairs = new Map<string, Pair[]>();

  constructor(private readonly writer: Writer) {}

  /**
   * The key to sign with. There is none unless its card would outlive a token that is signed now.
   */
  signer({ tenant, keyring, config }: Snapshot, now: number): SigningKey | undefined {
    const pair = this.#pairs.get(tenant)?.findLast(({ signsFrom }) => signsFrom <= now);
    const { longestLife, cardSkew } = tokenSettings(config);
    const cardExpiresAt = (pair && keyring.cardOf(pair.kid)?.expires_at.getTime()) ?? 0;
    return cardExpiresAt >= now + (longestLife + cardSkew) * 1000 ? pair : undefined;
  }

  /**
   * Publishes this replica's cards when they are due, with a new pair first if one is needed. Calls
   * for one tenant must not overlap.
   */
  async maintain(snapshot: Snapshot): Promise<void> {
    const { tenant, keyring, config } = snapshot;
    const { longestLife, cardSkew, rotateEvery, publishAhead } = tokenSettings(config);
    const now = Date.now();
    const held = this.#pairs.get(tenant) ?? [];
    const signing = held.findLastIndex(({ signsFrom }) => signsFrom <= now);
    const pairs = held.slice(Math.max(signing, 0));
    const newest = pairs.at(-1);
    const card = newest && keyring.cardOf(newest.kid);
    const rotationDue =
      newest &&
      (card?.superseded || (rotateEvery > 0 && now >= newest.signsFrom + rotateEvery * 1000));
    if (
      !rotationDue &&
      card &&
      now < card.published_at.getTime() + REPUBLISH_MS &&
      this.signer(snapshot, now)
    ) {
      return;
    }

    const cardsExpireAt = now + (longestLife + cardSkew) * 1000 + 2 * REPUBLISH_MS;
    const published = await this.writer.write(tenant, async (write) => {
      const cards = new Map(
        (await selectCards(write.db, tenant)).map((row) => [row.component_id, row]),
      );
      // A card that is gone was dropped in an emergency or has lapsed, and its key never comes
      // back.
      const onCards = pairs.filter((pair) => cards.has(cardId(pair)));
      const canSign = onCards.some(({ signsFrom }) => signsFrom <= now);
      const live = canSign ? onCards : [];
      if (rotationDue || !canSign) {
        const pair = {
          ...(await generateSigningKey("ES256")),
          signsFrom: canSign ? now + publishAhead * 1000 : now,
        };
        live.push(pair);
        write.audit({
          ...SERVER_ORIGIN,
          type: canSign ? "key.rotated" : "key.created",
          details: { kid: pair.kid, algorithm: pair.algorithm, component_id: cardId(pair) },
        });
      }
      for (const pair of live) {
        await upsertCard(write, {
          component_id: cardId(pair),
          jwks: JSON.stringify({ keys: [pair.jwk] }),
          published_at: new Date(now),
          expires_at: new Date(
            Math.max(cardsExpireAt, cards.get(cardId(pair))?.expires_at.getTime() ?? 0),
          ),
        });
      }
      return live;
    });
    this.#pairs.set(tenant, published);
  }

  /** Drops the keys of a tenant that signs with stored ones. */
  forget(tenant: string): void {
    this.#pairs.delete(tenant);
  }
}
