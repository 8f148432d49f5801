import type { JsonObject } from "@bufbuild/protobuf";
import { LONGEST_LIFE_SECONDS } from "../../authn/issued-tokens/settings.js";
import { holdsPrivateKey, importJwk } from "../../authn/jwt/key-set.js";
import { invalidArgument } from "../../platform/errors.js";
import { isJsonObject } from "../../platform/json.js";
import type { Origin } from "../../platform/origin.js";
import type { TenantWrite } from "../../store/store.js";
import { type CardRow, selectCards, upsertCard } from "../../store/trust-cards.js";

const MOST_KEYS = 8;
const LONGEST_CARD_SECONDS = 30 * 86_400;

/** Publishes the caller's trust card, in place of its earlier one. */
export async function publishCard(
  write: TenantWrite,
  origin: Origin,
  jwks: JsonObject | undefined,
  ttlSeconds: number,
) {
  if (ttlSeconds > LONGEST_CARD_SECONDS) {
    throw invalidArgument(`ttl_seconds is at most ${LONGEST_CARD_SECONDS}.`);
  }
  const now = Date.now();
  const keys = publicKeys(jwks);
  const card: Omit<CardRow, "superseded"> = {
    component_id: origin.actor,
    jwks: JSON.stringify({ keys }),
    published_at: new Date(now),
    expires_at: new Date(now + (ttlSeconds || LONGEST_LIFE_SECONDS) * 1000),
  };
  const before = (await selectCards(write.db, write.tenant)).find(
    (row) => row.component_id === card.component_id,
  );
  await upsertCard(write, card);
  // Only a change of keys is audited. A component that renews its card every minute would fill the
  // log.
  if (before?.jwks !== card.jwks) {
    write.audit({
      ...origin,
      type: "card.published",
      subject: origin.actor,
      details: { kids: keys.map(({ kid }) => kid ?? "") },
    });
  }
  return { card, revision: write.revision };
}

/**
 * Checks the keys, and keeps only the fields that verifying needs. A card can thus carry no claim
 * about who published it.
 */
function publicKeys(jwks: JsonObject | undefined): JsonObject[] {
  const keys = jwks?.keys;
  if (!Array.isArray(keys) || keys.length === 0 || keys.length > MOST_KEYS) {
    throw invalidArgument(`jwks must have from 1 to ${MOST_KEYS} "keys".`);
  }
  return keys.map((jwk, i) => {
    if (holdsPrivateKey(jwk)) {
      throw invalidArgument(
        `jwks.keys[${i}] is a private or secret key. Publish only the public half.`,
      );
    }
    const key = importJwk(jwk);
    if (!key || !isJsonObject(jwk)) {
      throw invalidArgument(`jwks.keys[${i}] is not a public key that can verify signatures.`);
    }
    const material = key.material.export({ format: "jwk" }) as JsonObject;
    return {
      ...material,
      ...(key.kid && { kid: key.kid }),
      ...(typeof jwk.alg === "string" && { alg: jwk.alg }),
      use: "sig",
    };
  });
}
