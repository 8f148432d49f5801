import { create } from "@bufbuild/protobuf";
import {
  type ClaimNames,
  ClaimNamesSchema,
  type Provider,
} from "../../gen/verdict/v1/config_pb.js";
import { DEFAULT_REALM } from "./assertion.js";

/** How a type of provider has its claims read. Each type's descriptor, in `authn/`, supplies it. */
export interface ClaimDefaults {
  /** The claims to try for the subject, in order, unless `claims.subject` names others. */
  subject: string[];
  /** The claims that hold the groups too, besides the one that `claims.groups` names. */
  groupAliases: readonly string[];
  /**
   * Whether the claims are a token's, where `cnf` binds it to a key and `act` names an actor.
   * A SAML or LDAP attribute may have any name, so those two mean nothing there.
   */
  areFromToken: boolean;
  /** Whether the claim `external_id` is the person's id in the directory. */
  hasExternalId: boolean;
  /** Where the provider is, if neither `issuer` nor `url` says so. It may be empty. */
  address: string;
}

/** The realm whose people the provider vouches for. */
export const realmOf = (provider: Provider): string => provider.realm || DEFAULT_REALM;

/** The claims that the provider's identities are read from: those configured, or the defaults. */
export function claimNamesOf(provider: Provider, { subject }: ClaimDefaults): ClaimNames {
  const given = provider.claims ?? create(ClaimNamesSchema);
  return {
    ...given,
    subject: given.subject.length > 0 ? given.subject : subject,
    groups: given.groups || "groups",
    email: given.email || "email",
    name: given.name || "name",
  };
}

/** Where the provider is, for people to read. It becomes `Identity.vendor`. */
export function vendorOf({ type, issuer, url }: Provider, { address }: ClaimDefaults): string {
  const place = issuer || url || address || type;
  return (URL.canParse(place) && new URL(place).hostname) || place;
}
