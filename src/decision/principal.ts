import type { Identity } from "../../gen/verdict/v1/auth_pb.js";
import type { IssuedClaims } from "../authn/issued-tokens/issued-claims.js";
import type { Verified } from "../authn/verifier.js";
import type { Assertion } from "../identity/assertion.js";
import { type IdentitySources, type Resolved, resolveIdentity } from "../identity/resolve.js";
import { Refusal } from "../platform/refusal.js";
import { sortedUnique } from "../platform/text.js";
import type { Trace } from "../platform/trace.js";
import { reachOf } from "../policy/entitlement.js";
import type { PolicySubject } from "../policy/evaluate.js";
import { Grant } from "../policy/grant.js";
import { intersect } from "../policy/scope-pattern.js";

/** An authenticated user or service, as resolved under one snapshot. */
export interface Principal {
  /** A number that is unique in this process, and stands for the principal in cache keys. */
  serial: number;
  /** What responses show. For an issued token, only what it was issued with and still holds. */
  identity: Identity;
  /** The person as rules see them, with the roles and grants that they have now. */
  holder: Resolved;
  assertion: Assertion;
  token: Verified | undefined;
  /** For a token that Verdict issued: the most that it can allow. */
  ceiling: Ceiling | undefined;
  /** Allows everything. It is set only in development mode. */
  unrestricted?: true;
}

/** What a token was issued with. An action must be allowed both as things stood then, and now. */
export interface Ceiling {
  claims: IssuedClaims;
  /** The person with the roles, groups and scopes that they had when the token was issued. */
  holder: PolicySubject;
  /** The actions that the token may be used for at all. */
  reach: Grant;
}

let serials = 0;

/** Resolves an assertion to a principal. `issued` is given for a token that Verdict issued. */
export function buildPrincipal(
  snapshot: IdentitySources,
  assertion: Assertion,
  trace?: Trace,
  token?: Verified,
  issued?: IssuedClaims,
): Principal | Refusal {
  const holder = resolveIdentity(snapshot, assertion, trace);
  if (holder instanceof Refusal) {
    return holder;
  }
  const ceiling = issued && ceilingOf(snapshot, holder, issued);
  const identity = ceiling ? withinCeiling(holder.identity, ceiling) : holder.identity;
  return { serial: ++serials, identity, holder, assertion, token, ceiling };
}

function ceilingOf({ policy }: IdentitySources, now: PolicySubject, claims: IssuedClaims): Ceiling {
  const basis = claims.verdict;
  const roles = basis.roles ?? claims.roles;
  const groups = basis.groups ?? sortedUnique(basis.asserted.groups ?? []);
  const holder: PolicySubject = {
    identity: { ...now.identity, roles, groups, scopes: basis.held },
    roles: roles.flatMap((name) => policy.roles.get(name) ?? []),
    grants: [new Grant("token", basis.held)],
    subTenantUnknown: false,
    listed: now.listed,
    celIdentity: undefined,
  };
  return { claims, holder, reach: new Grant("token", reachOf(basis)) };
}

/**
 * The present identity, cut down to the roles, groups and scopes that the token was issued with.
 */
function withinCeiling(now: Identity, { claims, holder }: Ceiling): Identity {
  return {
    ...now,
    authMethod: "issued_token",
    roles: now.roles.filter((role) => claims.roles.includes(role)),
    groups: now.groups.filter((group) => holder.identity.groups.includes(group)),
    scopes: intersect(now.scopes, claims.verdict.held).sort(),
  };
}
