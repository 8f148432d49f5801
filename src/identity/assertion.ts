import type { Refusal } from "../platform/refusal.js";

export const DEFAULT_REALM = "default";
export const CLIENT_REALM = "client";

/** What a credential says about its holder, before the directory and the assignments have their say. */
export interface Assertion {
  subject: string;
  realm: string;
  provider: string;
  vendor: string;
  authMethod: string;
  /** It was recalled from a token that Verdict issued. The rest is as the original credential had it. */
  isDerived?: boolean;
  /** It comes from a browser session. */
  signedOn?: boolean;
  isService: boolean;
  email: string;
  /** An address whose `email_verified` is neither true nor false. Only deny rules see it. */
  doubtfulEmail?: string;
  displayName: string;
  /** Those whom the credential itself names as acting for the subject. */
  actors?: readonly string[];
  /** The id that the provider knows them by, when it says. */
  externalId?: string;
  subTenant: string;
  groups: readonly string[];
  /** The provider left the groups out because there were too many. That is not the same as none. */
  groupsUnknown: boolean;
  /** Set when the groups or the sub-tenant cannot be read. The token is genuine, but its holder is not let in. */
  unreadable?: Refusal;
  /** The token's own scopes, when the provider is set to count them. */
  scopes: readonly string[];
  /** A claim's values, for assignments and `require`. */
  claim(name: string): readonly string[];
  /** False for a claim that the original credential may have had, but that was not kept. */
  knows(name: string): boolean;
}

export const always = () => true;

/** An assertion of nothing but a name. */
export function bareAssertion(
  subject: string,
  realm: string,
  authMethod: string,
  services: { isService(realm: string, subject: string): boolean },
): Assertion {
  return {
    subject,
    realm,
    provider: "",
    vendor: "",
    authMethod,
    isService: realm === CLIENT_REALM || services.isService(realm, subject),
    email: "",
    displayName: "",
    subTenant: "",
    groups: [],
    groupsUnknown: false,
    scopes: [],
    claim: () => [],
    knows: always,
  };
}
