import { Refusal } from "../platform/refusal.js";
import { identifierProblem, isName, NAME_RULE, quote } from "../platform/text.js";
import { type Assertion, CLIENT_REALM } from "./assertion.js";
import type { Entry } from "./directory-entry.js";
import type { IdentityConfig } from "./identity-config.js";
import { MOST_ENTRIES_OF_A_PERSON, type Person } from "./person.js";

/** Checks that the holder of a genuine credential may be let in, and returns the refusal if not. */
export function checkEligibility(
  identityConfig: IdentityConfig,
  assertion: Assertion,
  person: Person,
): Refusal | undefined {
  const { subject, realm } = assertion;
  const refusal =
    checkNameable(assertion) ??
    checkStanding(identityConfig, realm, subject, person) ??
    assertion.unreadable ??
    (realm === CLIENT_REALM ? undefined : checkRegistration(identityConfig, assertion, person));
  return refusal?.about(subject);
}

/** Refuses a subject or realm that no revocation or directory entry would be able to name. */
function checkNameable({ subject, realm }: Assertion): Refusal | undefined {
  const problem = identifierProblem(subject);
  if (problem) {
    return new Refusal(
      "missing_claim",
      `The subject ${quote(subject)} ${problem}, so it could not be revoked.`,
    );
  }
  if (!isName(realm)) {
    return new Refusal("missing_claim", `The realm ${quote(realm)} is not valid: ${NAME_RULE}.`);
  }
  return undefined;
}

/**
 * Refuses a client that is unknown or revoked, and a person who is locked out or has too many
 * entries. It needs only a name, so it also serves for a token's actors.
 */
export function checkStanding(
  identityConfig: IdentityConfig,
  realm: string,
  subject: string,
  person: Person,
): Refusal | undefined {
  if (realm === CLIENT_REALM) {
    return identityConfig.clients.has(subject)
      ? undefined
      : new Refusal("principal_unknown", `There is no client ${quote(subject)}, or it is revoked.`);
  }
  if (person.lockedOutBy) {
    return new Refusal(
      "principal_disabled",
      `${quote(subject)} ${describeLockout(person.lockedOutBy)}.`,
    );
  }
  if (person.tooLarge) {
    return new Refusal(
      "principal_unknown",
      `Shared names make ${quote(subject)} one person with ` +
        `over the limit of ${MOST_ENTRIES_OF_A_PERSON} entries.`,
    );
  }
  return undefined;
}

/** The end of a sentence about someone whom this entry locks out: "is disabled in ...". */
export function describeLockout({ removed, source, externalId }: Entry): string {
  const state = removed ? "was removed from" : "is disabled in";
  return `${state} the directory (source ${quote(source)}, entry ${quote(externalId)})`;
}

/** Checks that the sub-tenant is registered, and that someone unlisted may do without an entry. */
function checkRegistration(
  identityConfig: IdentityConfig,
  assertion: Assertion,
  person: Person,
): Refusal | undefined {
  const { subject, realm, subTenant } = assertion;
  const subTenantClaim = identityConfig.mappings.get(assertion.provider)?.names.subTenant;
  if (subTenantClaim && subTenant === "") {
    return new Refusal(
      "sub_tenant_unknown",
      `The token's claim ${quote(subTenantClaim)} must name one registered sub-tenant.`,
    );
  }
  if (subTenant !== "" && !identityConfig.subTenants.has(subTenant)) {
    return new Refusal(
      "sub_tenant_unknown",
      `The sub-tenant ${quote(subTenant)} is not registered. Add it to sub_tenants.`,
    );
  }

  if (person.entries.length > 0) {
    return undefined;
  }
  if (assertion.isService && !identityConfig.assignments.get(realm)?.lists(subject)) {
    return new Refusal(
      "service_not_registered",
      `The service ${quote(subject)} is not registered. ` +
        "Give it a subject assignment or a directory entry.",
    );
  }
  if (identityConfig.directoryRequired) {
    return new Refusal(
      "principal_unknown",
      `The directory does not list ${quote(subject)} in the realm ${quote(realm)}.`,
    );
  }
  if (assertion.groupsUnknown) {
    return new Refusal(
      "groups_unknown",
      "The token leaves out its groups because there are too many. " +
        "Sync the person into the directory, or have the provider send fewer groups.",
    );
  }
  return undefined;
}
