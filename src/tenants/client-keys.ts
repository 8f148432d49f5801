import type { Client } from "../../gen/verdict/v1/config_pb.js";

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

/** The key, if it is still live; and then this counts as a use. */
export function useKey(key: ClientKey | undefined, now: number): ClientKey | undefined {
  if (!key || now >= key.expiresAt) {
    return undefined;
  }
  key.usedAt = now;
  return key;
}
