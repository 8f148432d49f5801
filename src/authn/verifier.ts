import type { JsonObject } from "@bufbuild/protobuf";
import type { Eventually } from "../platform/async.js";
import type { Log } from "../platform/log.js";
import type { Metrics } from "../platform/metrics.js";
import type { Refusal } from "../platform/refusal.js";
import type { Jws } from "./jwt/jws.js";

/** A credential that a provider has vouched for. Times are milliseconds since the epoch. */
export interface Verified {
  /** What a revocation knows it by, when its claims alone would not do. */
  id?: string;
  claims: JsonObject;
  audiences: readonly string[];
  /** When it is known more exactly than `iat` says. */
  issuedAt?: number;
  /** It is a browser session, which Verdict started on the provider's word. */
  isSession?: true;
  /** Infinity when the provider does not say. */
  expiresAt: number;
  /** Whether it can be taken without verifying it again. A cache asks this on every hit. */
  holds(now: number): boolean;
}

/** A bearer token as it was presented. Nothing in it is verified. */
export interface Bearer {
  raw: string;
  /** Or why it is not one. */
  jws: Jws | Refusal;
  /** Whether the directory describes the holder of these claims, once they are verified. */
  isListed(claims: JsonObject): boolean;
}

/** One per provider. It has the method for each kind of credential that its type takes. */
export interface Verifier {
  verify?(token: Bearer): Eventually<Verified | Refusal>;
  verifyPassword?(username: string, password: string): Eventually<Verified | Refusal>;
  /** For an issuer that the configuration does not name, but the provider's own metadata does. */
  announces?(issuer: string): boolean;
  close(): void;
}

export interface VerifierContext {
  tenant: string;
  provider: string;
  log: Log;
  metrics: Metrics;
}
