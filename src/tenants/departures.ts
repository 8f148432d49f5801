// When a client or a provider leaves the configuration, its tokens are revoked for good, since
// something else may later get its name.

import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { providerIdentityOf } from "../authn/issued-tokens/provider-binding.js";
import { providerKey } from "../authn/issued-tokens/revocations.js";
import { LONGEST_SESSION_MS, OWN_LIFE_MS } from "../authn/issued-tokens/settings.js";
import { own } from "../platform/json.js";
import { upsertRevocation } from "../store/revocations.js";
import type { TenantWrite } from "../store/store.js";

/**
 * Revokes the tokens of each client that is removed, and of each provider that is removed or
 * replaced.
 */
export async function revokeDeparted(
  write: TenantWrite,
  before: TenantConfig,
  after: TenantConfig,
): Promise<void> {
  for (const id of Object.keys(before.clients)) {
    if (!Object.hasOwn(after.clients, id)) {
      await revokeTokensOfClient(write, id);
    }
  }
  for (const [name, provider] of Object.entries(before.providers)) {
    const successor = own(after.providers, name);
    if (!successor || providerIdentityOf(successor) !== providerIdentityOf(provider)) {
      await revokeUpToNow(write, providerKey(name), LONGEST_SESSION_MS + OWN_LIFE_MS);
    }
  }
}

/**
 * Revokes every token that a client has signed or asked for so far. The record lasts two token
 * lives: a component's token lives a day, and so does one that is exchanged for it at its last
 * moment.
 */
export const revokeTokensOfClient = (write: TenantWrite, id: string): Promise<void> =>
  revokeUpToNow(write, id, 2 * OWN_LIFE_MS);

function revokeUpToNow(write: TenantWrite, key: string, keptMs: number): Promise<void> {
  const now = Date.now();
  return upsertRevocation(write, {
    kind: "client",
    key,
    revoked_at: new Date(now),
    expires_at: new Date(now + keptMs),
  });
}
