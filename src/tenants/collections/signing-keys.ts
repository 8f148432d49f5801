import { Keyring } from "../../authn/issued-tokens/keyring.js";
import { tokenSettings } from "../../authn/issued-tokens/settings.js";
import { selectSigningKeys } from "../../store/signing-keys.js";
import { defineCollection } from "../collection.js";
import { config } from "./config.js";
import { trustCards } from "./trust-cards.js";

/** The stored signing keys. They have no `expire`: the token issuer retires each in a write. */
export const signingKeys = defineCollection({
  kinds: ["keys"],
  needs: {},
  load: ({ db, tenant }) => selectSigningKeys(db, tenant),
});

/**
 * The keys of the tenant's own tokens. A tenant keeps one keyring for good, even through a full
 * reload, because cached tokens ask the keyring that verified them whether their key still holds.
 */
export const keyring = defineCollection({
  kinds: [],
  needs: { config, signingKeys, trustCards },
  load({ store, onCommit }, { config, signingKeys, trustCards }, previous?: Keyring) {
    const { cardSkew } = tokenSettings(config);
    // This is built even if it is not kept, so an unreadable key fails the load and not the commit.
    const fresh = new Keyring(store.box).replace(signingKeys, trustCards, cardSkew);
    onCommit(() => previous?.replace(signingKeys, trustCards, cardSkew));
    return previous ?? fresh;
  },
});
