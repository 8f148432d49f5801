import { afterEach, expect, test, vi } from "vitest";
import { Keyring } from "../../../src/authn/issued-tokens/keyring.js";
import { parseJws } from "../../../src/authn/jwt/jws.js";
import { REPLICA_PREFIX } from "../../../src/store/trust-cards.js";
import { newSigner } from "../../support/tokens.js";

const key = await newSigner("ES256");
const cardOf = (id, lifeMs = 60_000) => ({
  component_id: id,
  jwks: JSON.stringify({ keys: [key.jwk] }),
  expires_at: new Date(Date.now() + lifeMs),
});
const verify = async (keyring, typ = "at+jwt") =>
  keyring.verify(parseJws(await key.sign({ sub: "ann" }, { typ })));

function keyringWith(card) {
  const keyring = new Keyring();
  keyring.replace([], [card], 300);
  return keyring;
}

afterEach(() => vi.useRealTimers());

test("only an access token passes, whatever else the key has signed", async () => {
  const keyring = keyringWith(cardOf(`${REPLICA_PREFIX}1`));
  expect((await verify(keyring)).claims.sub).toBe("ann");
  expect((await verify(keyring, "JWT")).reason).toBe("token_malformed");
});

test("an outside component's key is not the tenant's own", async () => {
  expect((await verify(keyringWith(cardOf("edge")))).reason).toBe("key_not_found");
});

test("a replica's key is neither trusted nor published once its card has expired", async () => {
  const card = cardOf(`${REPLICA_PREFIX}1`);
  const keyring = keyringWith(card);
  expect(keyring.jwks.keys).toHaveLength(1);
  vi.setSystemTime(card.expires_at);
  expect((await verify(keyring)).reason).toBe("key_not_found");
  expect(keyring.jwks.keys).toEqual([]);
});

test("a change of the clock skew withdraws what was verified under the old one", async () => {
  const card = cardOf(`${REPLICA_PREFIX}1`);
  const keyring = keyringWith(card);
  const verified = await verify(keyring);
  keyring.replace([], [card], 300);
  expect(verified.holds(Date.now())).toBe(true);
  keyring.replace([], [card], 0);
  expect(verified.holds(Date.now())).toBe(false);
});
