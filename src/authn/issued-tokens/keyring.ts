import type { JsonObject } from "@bufbuild/protobuf";
import { textValues } from "../../identity/claim-path.js";
import { ensure } from "../../platform/collections.js";
import { Refusal } from "../../platform/refusal.js";
import { quote } from "../../platform/text.js";
import type { SecretBox } from "../../store/secret-box.js";
import type { SigningKeyRow } from "../../store/signing-keys.js";
import { type CardRow, REPLICA_PREFIX } from "../../store/trust-cards.js";
import type { Jws } from "../jwt/jws.js";
import { KeySet, type VerificationKey } from "../jwt/key-set.js";
import { verifiedBy } from "../providers/jwt-verifier.js";
import { checkValidity } from "../validity.js";
import type { Verified } from "../verifier.js";
import { openSigningKey, type SigningKey } from "./signing-key.js";

/**
 * How far another replica's clock may be ahead, and so how far in the future a token may be dated.
 * Tokens of a stored key get no such allowance at expiry.
 */
const CLOCK_AHEAD_SECONDS = 60;

/** The public keys on a trust card, as JWKs. */
export const keysOnCard = (card: CardRow): JsonObject[] => JSON.parse(card.jwks).keys;

/**
 * The stored key that signs at this time. If this replica's clock is behind, the first key counts
 * as having started, and so does one that starts a millisecond after it.
 */
export function signingRow(rows: readonly SigningKeyRow[], now: number): SigningKeyRow | undefined {
  const at = Math.max(now, (rows[0]?.signs_from.getTime() ?? 0) + 1);
  return rows.findLast((row) => row.signs_from.getTime() <= at);
}

/**
 * A tenant's own keys, stored or on its replicas' cards: it signs with them, and checks its own
 * tokens against them.
 */
export class Keyring {
  rows: readonly SigningKeyRow[] = [];
  readonly #published = new KeySet();
  #cardOf = new Map<unknown, CardRow>();
  #opened = new Map<string, SigningKey>();
  #cardSkew = 0;

  constructor(private readonly box: SecretBox) {}

  /** Sets the keys. Of the cards, only the replicas' hold keys that are the tenant's own. */
  replace(rows: readonly SigningKeyRow[], cards: readonly CardRow[], cardSkew: number): this {
    const replicas = cards.filter((card) => card.component_id.startsWith(REPLICA_PREFIX));
    // Tokens that are cached with the old skew must be checked again.
    if (cardSkew !== this.#cardSkew) {
      this.#published.replace([]);
    }
    this.#published.replace([
      ...rows.map((row) => JSON.parse(row.public_jwk)),
      ...replicas.flatMap(keysOnCard),
    ]);
    this.#cardOf = new Map(
      replicas.flatMap((card) => keysOnCard(card).map(({ kid }) => [kid, card])),
    );
    this.#opened = new Map(
      [...this.#opened].filter(([kid]) => rows.some((row) => row.kid === kid)),
    );
    this.#cardSkew = cardSkew;
    this.rows = rows;
    return this;
  }

  /** The public keys that others may verify the tenant's tokens with. */
  get jwks(): { keys: JsonObject[] } {
    const now = Date.now();
    return {
      keys: this.#published.all.filter((key) => this.trusts(key, now)).map((key) => key.jwk),
    };
  }

  has(kid: unknown): boolean {
    return this.#cardOf.has(kid) || this.rows.some((row) => row.kid === kid);
  }

  cardOf(kid: string): CardRow | undefined {
    return this.#cardOf.get(kid);
  }

  /** The stored key that signs at this time, decrypted. */
  signer(now: number): SigningKey | undefined {
    const row = signingRow(this.rows, now);
    return row && ensure(this.#opened, row.kid, () => openSigningKey(this.box, row));
  }

  trusts(key: VerificationKey, now: number): boolean {
    return key.live && now < (this.#cardOf.get(key.kid)?.expires_at.getTime() ?? Infinity);
  }

  verify(jws: Jws): Verified | Refusal {
    if (jws.alg !== "RS256" && jws.alg !== "ES256") {
      return new Refusal(
        "algorithm_not_allowed",
        `Verdict signs with RS256 or ES256, not ${quote(jws.alg)}.`,
      );
    }
    const now = Date.now();
    const key = this.#published.signerOf(jws);
    if (key instanceof Refusal) {
      return key;
    }
    if (!this.trusts(key, now)) {
      return new Refusal("key_not_found", "The trust card of the token's key has expired.");
    }
    if (jws.header.typ !== "at+jwt") {
      return new Refusal("token_malformed", "The token is not an access token.");
    }
    const validity = this.#cardOf.has(key.kid)
      ? checkValidity(jws.claims, this.#cardSkew, now)
      : checkValidity(jws.claims, 0, now, CLOCK_AHEAD_SECONDS);
    return validity instanceof Refusal
      ? validity
      : verifiedBy(this, key, jws.claims, textValues(jws.claims.aud), validity);
  }
}
