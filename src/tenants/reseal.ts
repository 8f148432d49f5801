import { openSigningKey, sealPrivateKey } from "../authn/issued-tokens/signing-key.js";
import { sealConfig } from "../config/stored.js";
import { updateSealedConfig } from "../store/configs.js";
import { selectHeads } from "../store/revisions.js";
import { selectSigningKeys, updateSealedKey } from "../store/signing-keys.js";
import type { Store, TenantWrite } from "../store/store.js";
import { readConfig } from "./collections/config.js";

/**
 * Encrypts every stored secret again under the current key, a tenant at a time. It can be cut short
 * and run again.
 */
export async function reseal(store: Store): Promise<void> {
  const { box } = store;
  for (const { id } of await selectHeads(store.db)) {
    await store.writeAll([id], { create: false }, async ([locked]) => {
      const write = locked as TenantWrite;
      await updateSealedConfig(write, sealConfig(box, id, await readConfig(write, box)));
      for (const row of await selectSigningKeys(write.db, id)) {
        await updateSealedKey(write, row.kid, sealPrivateKey(box, id, openSigningKey(box, row)));
      }
    });
  }
  await store.adoptKey();
}
