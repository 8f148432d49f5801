// What can be told about a token that is sent for revocation and cannot be verified, because it
// has expired or its provider is disabled, down or in doubt. Nothing here writes.

import { claimsDigestOf } from "../../authn/issued-tokens/revocations.js";
import { isSessionToken, sessionIdOf } from "../../authn/issued-tokens/session.js";
import { LONGEST_SESSION_MS, lastDescendantOf } from "../../authn/issued-tokens/settings.js";
import { claimsShownBy } from "../../authn/jwt/jws.js";
import { descriptorOf } from "../../authn/providers/table.js";
import { sha256 } from "../../platform/digest.js";
import { textOrEmpty } from "../../platform/json.js";
import type { Refusal } from "../../platform/refusal.js";
import { identifierProblem } from "../../platform/text.js";
import type { Snapshot } from "../../tenants/snapshot.js";

const expiryOf = (exp: unknown): number => (typeof exp === "number" ? exp * 1000 : Infinity);

/**
 * Strips the white space and the "Bearer" that are often pasted along with a token. Revoking the
 * whole text would stop nothing.
 */
export const bareToken = (text: string): string => text.trim().replace(/^bearer\s+/i, "");

const takesOpaqueTokens = ({ config }: Snapshot): boolean =>
  Object.values(config.providers).some((provider) => descriptorOf(provider).takesOpaqueTokens);

/**
 * Whether this text, which does not pass as a token now, might pass later, or have been exchanged
 * for one that does.
 */
export function couldStillMatter(snapshot: Snapshot, token: string): boolean {
  const claims = claimsShownBy(token);
  if (claims) {
    return Date.now() < lastDescendantOf(expiryOf(claims.exp));
  }
  return token !== "" && (takesOpaqueTokens(snapshot) || isSessionToken(token));
}

/**
 * Whether Verdict issued the token under another issuer. Revoking it here would not stop it there.
 */
export function isOfAnotherTenant({ issuer }: Snapshot, token: string): boolean {
  const claims = claimsShownBy(token);
  return claims?.verdict !== undefined && claims.iss !== issuer;
}

/**
 * Whether nothing in the tenant, even a disabled provider, knows the refused token. The tenant may
 * be the wrong one.
 */
export function isUnknownHere(snapshot: Snapshot, token: string, { reason }: Refusal): boolean {
  if (isSessionToken(token)) {
    return reason === "token_revoked";
  }
  const iss = textOrEmpty(claimsShownBy(token)?.iss);
  const isFromNowhere =
    reason === "issuer_unknown" && iss !== snapshot.issuer && !snapshot.providers.hasIssuer(iss);
  return isOfAnotherTenant(snapshot, token) || (isFromNowhere && !takesOpaqueTokens(snapshot));
}

/**
 * The id to revoke a token under, which does not depend on who vouches for it, and the latest time
 * at which it could expire.
 */
export function identifyUnverified({ issuer }: Snapshot, token: string) {
  const claims = claimsShownBy(token);
  if (claims) {
    const jti = textOrEmpty(claims.jti);
    const isOwn = claims.iss === issuer && !identifierProblem(jti);
    return {
      id: isOwn ? jti : claimsDigestOf(claims),
      expiresAt: Math.max(Date.now(), expiryOf(claims.exp)),
      claims,
    };
  }
  if (isSessionToken(token)) {
    return { id: sessionIdOf(token), expiresAt: Date.now() + LONGEST_SESSION_MS };
  }
  return { id: sha256(token), expiresAt: Infinity };
}
