import type { Client } from "../../gen/verdict/v1/config_pb.js";

/** What a client's key may be used for. */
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

/** Returns the key unless it has expired, and records the use. */
export function useKey(key: ClientKey | undefined, now: number): ClientKey | undefined {
  if (!key || now >= key.expiresAt) {
    return undefined;
  }
  key.usedAt = now;
  return key;
}
