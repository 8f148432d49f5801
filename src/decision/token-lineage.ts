import { COMPONENT_PREFIX } from "../authn/issued-tokens/component.js";
import type { IssuedClaims } from "../authn/issued-tokens/issued-claims.js";
import {
  foreignTokenId,
  subjectKey,
  type TokenLineage,
} from "../authn/issued-tokens/revocations.js";
import type { Verified } from "../authn/verifier.js";
import type { Assertion } from "../identity/assertion.js";
import { NONE } from "../platform/collections.js";
import { textOrEmpty } from "../platform/json.js";
import { identifierProblem } from "../platform/text.js";

/** A credential that has been verified, and what it says. */
export interface Evidence {
  assertion: Assertion;
  token: Verified | undefined;
  /** The claims, if Verdict issued the token. */
  issued: IssuedClaims | undefined;
}

/**
 * The tokens, clients and subjects through which this credential can be revoked. A credential that
 * is not a token is dated `now`.
 */
export function lineageOf(evidence: Evidence, now: number): TokenLineage {
  return { tokens: tokenIdsOf(evidence), ...partiesOf(evidence, now) };
}

/** The ids under which the token, or any that it was exchanged from, may have been revoked. */
export function tokenIdsOf({ token, issued }: Evidence): readonly string[] {
  if (issued) {
    return [issued.jti, ...issued.verdict.from.tokens];
  }
  if (!token) {
    return NONE;
  }
  // An administrator may know a provider's token only by its `jti`.
  const jti = textOrEmpty(token.claims.jti);
  return identifierProblem(jti) ? [foreignTokenId(token)] : [foreignTokenId(token), jti];
}

/** The clients and subjects behind a credential, each with the time that revocations compare. */
export function partiesOf(
  { assertion, token, issued }: Evidence,
  now: number,
): Omit<TokenLineage, "tokens"> {
  if (issued) {
    const { clients, subjects } = issued.verdict.from;
    return { clients, subjects };
  }
  const { realm, subject, provider } = assertion;
  const at = token ? issuedAtOf(token) : now;
  const signer = provider.startsWith(COMPONENT_PREFIX)
    ? provider.slice(COMPONENT_PREFIX.length)
    : "";
  const names = [subject, ...(assertion.actors ?? NONE)];
  return {
    clients: signer ? [[signer, at]] : NONE,
    subjects: names.map((name) => [subjectKey(realm, name), at]),
  };
}

/**
 * When the token was issued, in milliseconds, or 0 if it does not say. `iat` is rounded down to the
 * second, so a token from the same second as a revocation counts as older.
 */
export function issuedAtOf({ issuedAt, claims: { iat } }: Verified): number {
  return issuedAt ?? (typeof iat === "number" ? Math.floor(iat) * 1000 : 0);
}
