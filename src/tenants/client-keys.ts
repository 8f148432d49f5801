import { fromJsonString } from "@bufbuild/protobuf";
import { type Client, ClientSchema, type TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import type { SecretRow } from "../store/client-secrets.js";

export type Permission = "decide" | "exchange" | "sync" | "admin";

/** One usable secret of one client. Times are milliseconds since the epoch. */
export interface ClientKey {
  tenant: string;
  clientId: string;
  record: Client;
  createdAt: number;
  expiresAt: number;
  /** Set at each use, and written to the database now and then. */
  usedAt: number;
}

export interface Clients {
  /** Declared and generated alike, less the revoked ones. */
  active: ReadonlyMap<string, Client>;
  /** By the digest of the secret. */
  keys: ReadonlyMap<string, ClientKey>;
}

export function allClients(
  config: TenantConfig,
  generated: { id: string; record: string }[],
): Map<string, Client> {
  const made = generated.map(
    ({ id, record }) => [id, fromJsonString(ClientSchema, record)] as const,
  );
  return new Map([...made, ...Object.entries(config.clients)]);
}

export function indexClients(
  records: Map<string, Client>,
  secrets: readonly SecretRow[],
  previous?: Clients,
): Clients {
  const active = new Map<string, Client>();
  const keys = new Map<string, ClientKey>();
  for (const {
    digest,
    tenant,
    client_id: clientId,
    created_at,
    expires_at,
    revoked_at,
    last_used_at,
  } of secrets) {
    const record = records.get(clientId);
    if (!record || revoked_at) {
      continue;
    }
    active.set(clientId, record);
    const usedAt = Math.max(last_used_at?.getTime() ?? 0, previous?.keys.get(digest)?.usedAt ?? 0);
    const expiresAt = expires_at?.getTime() ?? Infinity;
    keys.set(digest, {
      tenant,
      clientId,
      record,
      createdAt: created_at.getTime(),
      expiresAt,
      usedAt,
    });
  }
  return { active, keys };
}

/** The key, if it is still live; and then this counts as a use. */
export function useKey(key: ClientKey | undefined, now: number): ClientKey | undefined {
  if (!key || now >= key.expiresAt) {
    return undefined;
  }
  key.usedAt = now;
  return key;
}
