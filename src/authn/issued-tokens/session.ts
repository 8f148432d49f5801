import { randomBytes } from "node:crypto";
import type { JsonObject } from "@bufbuild/protobuf";
import { sha256 } from "../../platform/digest.js";
import { SecretBox } from "../../store/secret-box.js";

// A session's cookie is a random secret and nothing more. The database knows its digest, and holds the session
// encrypted under it, so a dump gives away neither sessions nor the provider's refresh tokens.

export interface Session {
  provider: string;
  /** The provider's realm and issuer at sign-on. If either changes, it no longer speaks for the same people. */
  binding: string;
  claims: JsonObject;
  /** Milliseconds since the epoch. A refresh moves only `expiresAt`, and never past `endsAt`. */
  signedOnAt: number;
  expiresAt: number;
  endsAt: number;
  refreshToken?: string;
}

export const isSessionToken = (token: string): boolean =>
  token.length === 47 && token.startsWith("vss_");

export const newSessionToken = (): string => `vss_${randomBytes(32).toString("base64url")}`;

export const sessionIdOf = (token: string): string => sha256(`id ${token}`);

export const csrfTokenOf = (token: string): string => sha256(`csrf ${token}`);

const boxOf = (token: string) => new SecretBox(sha256(`seal ${token}`));

export const sealSession = (token: string, tenant: string, session: Session): string =>
  boxOf(token).seal(JSON.stringify(session), tenant);

export const openSession = (token: string, tenant: string, sealed: string): Session =>
  JSON.parse(boxOf(token).open(sealed, tenant));
