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

/** For Verdict alone: enough to decide again, both as things stood at issue and as they stand now. */
export interface Basis extends Entitlement {
  /** The roles at the first issue, when they differ from `roles`. */
  roles?: string[];
  /** The effective groups at the first issue, when they differ from `asserted.groups`. */
  groups?: string[];
  /** What revocations look at. */
  from: TokenLineage;
  /** What the original credential said. */
  asserted: Asserted;
  /** Everyone whose token went into this one as an actor's. */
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
  // A token of format 1 has the name only at its top, and the time of its first exchange only in its lineage.
  const at = Math.min(...from.clients.map(([, time]) => time));
  return { sub, realm, provider, sub_tenant, asserted: { ...asserted, name, at } };
}
