import { fromJsonString } from "@bufbuild/protobuf";
import { type Client, ClientSchema, type TenantConfig } from "../../../gen/verdict/v1/config_pb.js";
import { claimDefaultsOf } from "../../authn/providers/table.js";
import { compileIdentityConfig } from "../../identity/identity-config.js";
import { selectGeneratedClients, selectSecrets } from "../../store/clients.js";
import type { ClientKey } from "../client-keys.js";
import { defineCollection, type Load } from "../collection.js";
import { config, effectiveConfig } from "./config.js";

/** A tenant's clients and their secrets. */
export interface Clients {
  /** The clients that have a secret which is not revoked, by id. */
  active: ReadonlyMap<string, Client>;
  /** Those secrets, by digest. */
  keys: ReadonlyMap<string, ClientKey>;
}

/** Reads every client, by id: those made through the API and those that `config` declares. */
export async function readClients(
  { db, tenant }: Pick<Load, "db" | "tenant">,
  config: TenantConfig,
): Promise<Map<string, Client>> {
  const generated = (await selectGeneratedClients(db, tenant)).map(
    ({ id, record }) => [id, fromJsonString(ClientSchema, record)] as const,
  );
  return new Map([...generated, ...Object.entries(config.clients)]);
}

/**
 * The clients and their secrets. A secret keeps its time of last use, which may not be saved yet.
 */
export const clients = defineCollection({
  kinds: ["clients"],
  needs: { config },
  async load({ db, tenant }, { config }, previous?: Clients): Promise<Clients> {
    const records = await readClients({ db, tenant }, config);
    const active = new Map<string, Client>();
    const keys = new Map<string, ClientKey>();
    for (const secret of await selectSecrets(db, tenant)) {
      const record = records.get(secret.client_id);
      if (!record || secret.revoked_at) {
        continue;
      }
      active.set(secret.client_id, record);
      keys.set(secret.digest, {
        tenant,
        clientId: secret.client_id,
        record,
        createdAt: secret.created_at.getTime(),
        expiresAt: secret.expires_at?.getTime() ?? Infinity,
        usedAt: Math.max(
          secret.last_used_at?.getTime() ?? 0,
          previous?.keys.get(secret.digest)?.usedAt ?? 0,
        ),
      });
    }
    return { active, keys };
  },
});

/** How claims and clients become identities, compiled. */
export const identityConfig = defineCollection({
  kinds: [],
  needs: { config, clients },
  load: (load, { config, clients }) =>
    compileIdentityConfig(effectiveConfig(load, config), clients.active, claimDefaultsOf),
});
