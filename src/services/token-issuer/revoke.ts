import type { JsonValue } from "@bufbuild/protobuf";
import {
  claimsDigestOf,
  foreignTokenId,
  subjectKey,
} from "../../authn/issued-tokens/revocations.js";
import { isSessionToken, sessionIdOf } from "../../authn/issued-tokens/session.js";
import {
  LONGEST_SESSION_MS,
  LONGEST_SKEW_SECONDS,
  OWN_LIFE_MS,
} from "../../authn/issued-tokens/settings.js";
import { claimsShownBy } from "../../authn/jwt/jws.js";
import { descriptorOf, signsOn } from "../../authn/providers/table.js";
import type { CheckedToken } from "../../decision/token-checker.js";
import { CLIENT_REALM } from "../../identity/assertion.js";
import { realmOf } from "../../identity/provider-defaults.js";
import { sha256 } from "../../platform/digest.js";
import { invalidArgument } from "../../platform/errors.js";
import { textOrEmpty } from "../../platform/json.js";
import type { Origin } from "../../platform/origin.js";
import type { Refusal } from "../../platform/refusal.js";
import { identifierProblem, quote, sortedUnique } from "../../platform/text.js";
import type { AuditEvent } from "../../store/audit-events.js";
import { selectClockLead, upsertRevocation } from "../../store/revocations.js";
import type { TenantWrite } from "../../store/store.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Writer } from "../../tenants/writer.js";

const SKEW_MS = LONGEST_SKEW_SECONDS * 1000;

/** What a token is exchanged for can outlive it: a provider's as the subject's token, and any as the actor's. */
const lastDescendantOf = (expiresAt: number): number => expiresAt + SKEW_MS + OWN_LIFE_MS;

const expiryOf = (exp: JsonValue | undefined): number =>
  typeof exp === "number" ? exp * 1000 : Infinity;

const forGoodOrAt = (until: number): Date | null =>
  until > Date.UTC(9000, 0) ? null : new Date(until);

/** A token as it is pasted, without what came along with it. Revoking the whole text would stop nothing. */
export const bareToken = (text: string): string => text.trim().replace(/^bearer\s+/i, "");

const takesOpaqueTokens = ({ config }: Snapshot): boolean =>
  Object.values(config.providers).some((provider) => descriptorOf(provider).takesOpaqueTokens);

/** Whether this text, which does not pass as a token now, might pass later, or have been exchanged for one that does. */
export function couldStillMatter(snapshot: Snapshot, token: string): boolean {
  const claims = claimsShownBy(token);
  if (claims) {
    return Date.now() < lastDescendantOf(expiryOf(claims.exp));
  }
  return token !== "" && (takesOpaqueTokens(snapshot) || isSessionToken(token));
}

/** Whether Verdict issued the token under another issuer. Revoking it here would not stop it there. */
export function isOfAnotherTenant({ issuer }: Snapshot, token: string): boolean {
  const claims = claimsShownBy(token);
  return claims?.verdict !== undefined && claims.iss !== issuer;
}

/** Whether nothing in the tenant, even a disabled provider, knows the refused token. The tenant may be the wrong one. */
export function isUnknownHere(snapshot: Snapshot, token: string, { reason }: Refusal): boolean {
  if (isSessionToken(token)) {
    return reason === "token_revoked";
  }
  const iss = textOrEmpty(claimsShownBy(token)?.iss);
  const isFromNowhere =
    reason === "issuer_unknown" && iss !== snapshot.issuer && !snapshot.providers.hasIssuer(iss);
  return isOfAnotherTenant(snapshot, token) || (isFromNowhere && !takesOpaqueTokens(snapshot));
}

/** Revokes tokens and subjects. Each record lasts until the last token that it could stop has expired. */
export class Revoker {
  constructor(private readonly writer: Writer) {}

  /** With every token that was exchanged from it. Returns the revision. */
  token(snapshot: Snapshot, { verified, source }: CheckedToken, origin: Origin): Promise<number> {
    const { claims, expiresAt } = verified;
    const id = source ? foreignTokenId(verified) : textOrEmpty(claims.jti);
    const until = lastDescendantOf(expiresAt);
    const about = { ...origin, subject: textOrEmpty(claims.sub), issuer: textOrEmpty(claims.iss) };
    return this.#token(snapshot, id, until, about);
  }

  /**
   * A token that cannot be verified now, because it has expired or its provider is disabled, down or in doubt. Its id does
   * not depend on who vouches for it. The caller must have the right to revoke whatever the text claims to be.
   */
  unverifiedToken(snapshot: Snapshot, token: string, origin: Origin): Promise<number> {
    const claims = claimsShownBy(token);
    if (!claims) {
      const id = isSessionToken(token) ? sessionIdOf(token) : sha256(token);
      const expiresAt = isSessionToken(token) ? Date.now() + LONGEST_SESSION_MS : Infinity;
      return this.#token(snapshot, id, lastDescendantOf(expiresAt), origin);
    }
    const jti = textOrEmpty(claims.jti);
    const isOwn = claims.iss === snapshot.issuer && !identifierProblem(jti);
    const until = lastDescendantOf(Math.max(Date.now(), expiryOf(claims.exp)));
    const about = { ...origin, subject: textOrEmpty(claims.sub), issuer: textOrEmpty(claims.iss) };
    return this.#token(snapshot, isOwn ? jti : claimsDigestOf(claims), until, about);
  }

  /** By its `jti`, and for good: that alone does not say whose token it is, or how long it lives. */
  tokenById(snapshot: Snapshot, jti: string, origin: Origin): Promise<number> {
    return this.#token(snapshot, jti, Infinity, origin);
  }

  /** Under every name that the person has now, so that a later rename or unlink frees none of their tokens. */
  subject(snapshot: Snapshot, realm: string, subject: string, origin: Origin): Promise<number> {
    requireKnownRealm(snapshot, realm);
    const { names } = snapshot.directory.realm(realm).lookup(subject);
    const expiresAt = forGoodOrAt(Date.now() + longestLifeIn(snapshot, realm) + OWN_LIFE_MS);
    return this.writer.write(snapshot.tenant, async (write) => {
      const now = Date.now();
      const upTo = new Date(now + (await selectClockLead(write, realm, now)) * 1000);
      for (const name of names) {
        const key = subjectKey(realm, name);
        await upsertRevocation(write, {
          kind: "subject",
          key,
          revoked_at: upTo,
          expires_at: expiresAt,
        });
      }
      const otherNames = names.length > 1 ? names.slice(1) : undefined;
      write.audit({
        ...origin,
        type: "subject.revoked",
        subject,
        details: { realm, other_names: otherNames },
      });
      return write.revision;
    });
  }

  async #token(
    snapshot: Snapshot,
    id: string,
    until: number,
    about: Origin & Partial<AuditEvent>,
  ): Promise<number> {
    if (snapshot.revocations.hasToken(id) && (await this.writer.isCurrent(snapshot))) {
      return snapshot.revision;
    }
    return this.writer.write(snapshot.tenant, async (write) => {
      await upsertRevocation(write, {
        kind: "token",
        key: id,
        revoked_at: new Date(),
        expires_at: forGoodOrAt(until),
      });
      write.audit({ ...about, type: "token.revoked", details: { jti: id } });
      return write.revision;
    });
  }
}

/** Before a link changes, which may part a person's names: records under each of them a revocation that it now shares. */
export async function keepSharedRevocation(
  write: TenantWrite,
  snapshot: Snapshot,
  realm: string,
  subject: string,
): Promise<void> {
  const { directory, revocations } = snapshot;
  const keys = directory
    .realm(realm)
    .lookup(subject)
    .names.map((name) => subjectKey(realm, name));
  const latest = revocations.latestOf(keys);
  for (const key of keys) {
    if (latest && revocations.revokedUpTo("subject", key) < latest.revoked_at.getTime()) {
      await upsertRevocation(write, { ...latest, key });
    }
  }
}

/** Leaving the realm out is an easy slip, and its revocation would be acknowledged and stop nothing. */
function requireKnownRealm({ config, identityConfig, directory }: Snapshot, realm: string): void {
  const realms = sortedUnique(Object.values(config.providers).map(realmOf));
  const isKnown =
    [...realms, CLIENT_REALM].includes(realm) ||
    identityConfig.assignments.has(realm) ||
    !directory.realm(realm).isEmpty;
  // A gateway component can vouch for people in any realm.
  const hasGateway = [...identityConfig.clients.values()].some(
    ({ componentType }) => componentType === "gateway",
  );
  if (realms.length > 0 && !isKnown && !hasGateway) {
    throw invalidArgument(
      `Nothing was revoked: there is no realm ${quote(realm)}. The providers have ${quote(realms)}.`,
    );
  }
}

/** For how long a credential that exists now in this realm can go on being accepted. */
function longestLifeIn({ config }: Snapshot, realm: string): number {
  const providers = Object.values(config.providers).filter(
    (provider) => realmOf(provider) === realm,
  );
  if (providers.length === 0 && realm !== CLIENT_REALM) {
    return Infinity;
  }
  // A provider's tokens can live any time at all, unless `max_age_seconds` says otherwise.
  const ages = providers.map(({ maxAgeSeconds }) => (maxAgeSeconds || Infinity) * 1000 + SKEW_MS);
  return Math.max(providers.some(signsOn) ? LONGEST_SESSION_MS : OWN_LIFE_MS, ...ages);
}
