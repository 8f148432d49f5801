import type { JsonObject } from "@bufbuild/protobuf";
import type { Entitlement } from "../../policy/entitlement.js";
import type { Asserted, Party } from "./recorded-party.js";
import type { TokenLineage } from "./revocations.js";

/** An RFC 9068 access token, as Verdict writes it. */
export interface IssuedClaims {
  iss: string;
  sub: string;
  aud: string | string[];
  exp: number;
  iat: number;
  jti: string;
  client_id: string;
  scope: string;
  roles: string[];
  realm: string;
  email?: string;
  name?: string;
  provider?: string;
  sub_tenant?: string;
  task_id?: string;
  act?: JsonObject;
  may_act?: JsonObject;
  verdict: Basis;
}

/**
 * The `verdict` claim, which only Verdict reads. It holds enough to decide again, both as things
 * stood at issue and as they stand when the token is used.
 */
export interface Basis extends Entitlement {
  /** The roles at the first issue, when they differ from `roles`. */
  roles?: string[];
  /** The effective groups at the first issue, when they differ from `asserted.groups`. */
  groups?: string[];
  /** The tokens, clients and subjects whose revocation ends this token. */
  from: TokenLineage;
  /** What the original credential said. */
  asserted: Asserted;
  /** Everyone who gave an actor token, in this exchange or an earlier one. */
  actors?: Party[];
}

/** The token's own subject, in the form in which its actors are recorded. */
export function subjectOf({
  sub,
  realm,
  provider,
  sub_tenant,
  name,
  verdict,
}: IssuedClaims): Party {
  const { asserted, from } = verdict;
  if (asserted.method !== undefined) {
    return { sub, realm, provider, sub_tenant, asserted };
  }
  // A token of format 1 has the name only at its top, and the time of its first exchange only in
  // its lineage.
  const at = Math.min(...from.clients.map(([, time]) => time));
  return { sub, realm, provider, sub_tenant, asserted: { ...asserted, name, at } };
}
