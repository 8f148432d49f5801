import type { JsonObject } from "@bufbuild/protobuf";
import { foreignTokenId, subjectKey } from "../../authn/issued-tokens/revocations.js";
import {
  LONGEST_SESSION_MS,
  LONGEST_SKEW_SECONDS,
  lastDescendantOf,
  OWN_LIFE_MS,
} from "../../authn/issued-tokens/settings.js";
import { signsOn } from "../../authn/providers/table.js";
import type { CheckedToken } from "../../decision/token-checker.js";
import { CLIENT_REALM } from "../../identity/assertion.js";
import { realmOf } from "../../identity/provider-defaults.js";
import { invalidArgument } from "../../platform/errors.js";
import { textOrEmpty } from "../../platform/json.js";
import type { Origin } from "../../platform/origin.js";
import { quote, sortedUnique } from "../../platform/text.js";
import { selectClockLead, upsertRevocation } from "../../store/revocations.js";
import type { TenantWrite } from "../../store/store.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Writer } from "../../tenants/writer.js";
import { identifyUnverified } from "./unverified-tokens.js";

/** An expiry as it is stored: null for one so distant that it means "never". */
const dateOrNever = (until: number): Date | null =>
  until > Date.UTC(9000, 0) ? null : new Date(until);

/**
 * Revokes tokens and subjects. Each record lasts until the last token that it could stop has
 * expired.
 */
export class Revoker {
  constructor(private readonly writer: Writer) {}

  /** Revokes a verified token and every token that was exchanged from it. Returns the revision. */
  token(snapshot: Snapshot, { verified, source }: CheckedToken, origin: Origin): Promise<number> {
    const { claims, expiresAt } = verified;
    const id = source ? foreignTokenId(verified) : textOrEmpty(claims.jti);
    return this.#token(snapshot, { id, expiresAt, claims }, origin);
  }

  /**
   * Revokes a token that cannot be verified. The caller must have the right to revoke whatever the
   * text claims to be.
   */
  unverifiedToken(snapshot: Snapshot, token: string, origin: Origin): Promise<number> {
    return this.#token(snapshot, identifyUnverified(snapshot, token), origin);
  }

  /**
   * Revokes a token by its `jti`. The record is kept for good, since a `jti` does not say whose
   * token it is or how long it lives.
   */
  tokenById(snapshot: Snapshot, jti: string, origin: Origin): Promise<number> {
    return this.#token(snapshot, { id: jti, expiresAt: Infinity }, origin);
  }

  /**
   * Revokes a person's tokens under every name that they have, so that a later rename or unlink
   * frees none of them.
   */
  subject(snapshot: Snapshot, realm: string, subject: string, origin: Origin): Promise<number> {
    requireKnownRealm(snapshot, realm);
    const { names } = snapshot.directory.realm(realm).lookup(subject);
    const expiresAt = dateOrNever(Date.now() + longestLifeIn(snapshot, realm) + OWN_LIFE_MS);
    return this.writer.write(snapshot.tenant, async (write) => {
      const now = Date.now();
      const upTo = new Date(now + (await selectClockLead(write, realm, now)) * 1000);
      for (const name of names) {
        await upsertRevocation(write, {
          kind: "subject",
          key: subjectKey(realm, name),
          revoked_at: upTo,
          expires_at: expiresAt,
        });
      }
      write.audit({
        ...origin,
        type: "subject.revoked",
        subject,
        details: { realm, other_names: names.length > 1 ? names.slice(1) : undefined },
      });
      return write.revision;
    });
  }

  async #token(
    snapshot: Snapshot,
    { id, expiresAt, claims }: { id: string; expiresAt: number; claims?: JsonObject },
    origin: Origin,
  ): Promise<number> {
    if (snapshot.revocations.hasToken(id) && (await this.writer.isCurrent(snapshot))) {
      return snapshot.revision;
    }
    return this.writer.write(snapshot.tenant, async (write) => {
      await upsertRevocation(write, {
        kind: "token",
        key: id,
        revoked_at: new Date(),
        expires_at: dateOrNever(lastDescendantOf(expiresAt)),
      });
      write.audit({
        ...origin,
        type: "token.revoked",
        subject: textOrEmpty(claims?.sub),
        issuer: textOrEmpty(claims?.iss),
        details: { jti: id },
      });
      return write.revision;
    });
  }
}

/**
 * Copies a person's latest revocation to each of their names. Call it before a link changes, since
 * that may separate the names.
 */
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

/**
 * Refuses a realm that nothing in the tenant uses. Leaving the realm out is an easy slip, and the
 * revocation would be acknowledged and stop nothing.
 */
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
      `Nothing was revoked: there is no realm ${quote(realm)}. ` +
        `The providers have ${quote(realms)}.`,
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
  const ages = providers.map(
    ({ maxAgeSeconds }) => ((maxAgeSeconds || Infinity) + LONGEST_SKEW_SECONDS) * 1000,
  );
  return Math.max(providers.some(signsOn) ? LONGEST_SESSION_MS : OWN_LIFE_MS, ...ages);
}
