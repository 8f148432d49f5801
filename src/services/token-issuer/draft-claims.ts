import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { type IssuedClaims, subjectOf } from "../../authn/issued-tokens/issued-claims.js";
import { asActor, type Party, recordParty } from "../../authn/issued-tokens/recorded-party.js";
import type { Principal } from "../../decision/principal.js";
import type { IdentityConfig } from "../../identity/identity-config.js";
import { Refusal } from "../../platform/refusal.js";
import { quote, sortedUnique } from "../../platform/text.js";
import {
  type Entitlement,
  entitlementOf,
  issuableScopes,
  narrow,
  reachOf,
  unconditional,
} from "../../policy/entitlement.js";
import type { Policy } from "../../policy/policy.js";
import { includedIn, scopeProblem } from "../../policy/scope-pattern.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { GrantConstraints } from "./grant-constraints.js";

/**
 * Makes the claims of a token for this principal. It never grants more than they hold, nor more
 * than the token that they came with.
 */
export function draftClaims(
  snapshot: Snapshot,
  principal: Principal,
  constraints: GrantConstraints,
  now: number,
): IssuedClaims | Refusal {
  const { policy, identityConfig } = snapshot;
  const { identity, holder, ceiling, assertion } = principal;
  const entitlement = narrowToRequested(
    policy,
    currentEntitlement(policy, principal),
    constraints.scopes,
  );
  if (entitlement instanceof Refusal) {
    return entitlement;
  }

  const iat = Math.floor(now / 1000);
  const exp = Math.min(iat + constraints.lifeSeconds, constraints.notAfter);
  if (exp <= iat) {
    return new Refusal("token_expired", "The subject token has no life left to pass on.");
  }

  const first = (ceiling?.holder ?? holder).identity;
  const unlessSame = (values: string[], as: readonly string[]) =>
    isDeepStrictEqual(values, as) ? undefined : values;
  return {
    iss: snapshot.issuer,
    sub: identity.subject,
    aud:
      constraints.audiences.length === 1
        ? (constraints.audiences[0] as string)
        : [...constraints.audiences],
    exp,
    iat,
    jti: randomUUID(),
    client_id: constraints.clientId,
    scope: offlineScopes(policy, principal, entitlement).join(" "),
    roles: identity.roles,
    realm: identity.realm,
    email: identity.email || undefined,
    name: identity.displayName,
    provider: identity.provider || undefined,
    sub_tenant: identity.subTenant || undefined,
    task_id: constraints.taskId || undefined,
    ...constraints.delegation,
    verdict: {
      ...entitlement,
      roles: unlessSame(first.roles, identity.roles),
      groups: unlessSame(first.groups, sortedUnique(assertion.groups)),
      from: constraints.lineage,
      asserted: partyOf(identityConfig, principal, now).asserted,
      actors: actorsOf(identityConfig, principal, constraints.actor, now),
    },
  };
}

function partyOf(
  identityConfig: IdentityConfig,
  { assertion, token, ceiling }: Principal,
  now: number,
): Party {
  const earlier = ceiling && subjectOf(ceiling.claims).asserted;
  return recordParty(identityConfig, assertion, { token, earlier, now });
}

/** Lists the new actor and the earlier actors of both tokens, each once. */
function actorsOf(
  identityConfig: IdentityConfig,
  subject: Principal,
  actor: Principal | undefined,
  now: number,
): Party[] | undefined {
  const earlier = [subject, actor].flatMap(
    (principal) => principal?.ceiling?.claims.verdict.actors ?? [],
  );
  const all = actor ? [...earlier, asActor(partyOf(identityConfig, actor, now))] : earlier;
  const distinct = new Map(all.map((party) => [JSON.stringify(party), party]));
  return distinct.size > 0 ? [...distinct.values()] : undefined;
}

/**
 * What the principal holds, narrowed by their credential's scopes and by an issued token's ceiling.
 */
function currentEntitlement(policy: Policy, { holder, ceiling }: Principal): Entitlement {
  const whole = entitlementOf(policy, holder);
  const limit = holder.scopeLimit && { held: issuableScopes(holder.scopeLimit), conditional: [] };
  const current = limit ? narrow(whole, limit) : whole;
  return ceiling ? narrow(current, ceiling.claims.verdict) : current;
}

/** The scopes that a service may act on without asking Verdict. */
export function offlineScopes(
  policy: Policy,
  principal: Principal,
  { held } = currentEntitlement(policy, principal),
): string[] {
  const { holder, ceiling } = principal;
  return unconditional(
    policy,
    [holder, ...holder.denyViews, ...(ceiling ? [ceiling.holder] : [])],
    held,
  );
}

/** Narrows an entitlement to the scopes that were asked for, and refuses any that lie beyond it. */
function narrowToRequested(
  { type }: Policy,
  entitlement: Entitlement,
  wanted: readonly string[],
): Entitlement | Refusal {
  if (wanted.length === 0) {
    return entitlement;
  }
  const reach = reachOf(entitlement);
  const beyond = wanted.filter((scope) => scopeProblem(scope) || !includedIn(reach, scope));
  if (beyond.length > 0) {
    const hint =
      type === "deny_all" ? " Nobody holds anything while authorization.type is deny_all." : "";
    return new Refusal("scope_exceeded", `The subject does not hold ${quote(beyond)}.${hint}`);
  }
  return narrow(entitlement, { held: [...wanted], conditional: [] });
}
