import { Refusal } from "../platform/refusal.js";
import { identifierProblem, isName, NAME_RULE, quote } from "../platform/text.js";
import { type Assertion, CLIENT_REALM } from "./assertion.js";
import type { Entry } from "./directory-entry.js";
import type { IdentityConfig } from "./identity-config.js";
import { MOST_ENTRIES_OF_A_PERSON, type Person } from "./person.js";

/** Why the holder of a genuine credential may not be let in, if they may not. */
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

/** Whoever is let in must be someone whom a revocation and a directory entry can name. */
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

/** Whether someone has been cut off. It needs only their name. */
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
  if (person.barredBy) {
    return new Refusal(
      "principal_disabled",
      `${quote(subject)} ${describeLockout(person.barredBy)}.`,
    );
  }
  if (person.tooLarge) {
    const size = `over the limit of ${MOST_ENTRIES_OF_A_PERSON} entries`;
    return new Refusal(
      "principal_unknown",
      `Shared names make ${quote(subject)} one person with ${size}.`,
    );
  }
  return undefined;
}

export function describeLockout({ removed, source, externalId }: Entry): string {
  const state = removed ? "was removed from" : "is disabled in";
  return `${state} the directory (source ${quote(source)}, entry ${quote(externalId)})`;
}

function checkRegistration(
  identityConfig: IdentityConfig,
  assertion: Assertion,
  person: Person,
): Refusal | undefined {
  const { subject, realm, subTenant } = assertion;
  const subTenantClaim = identityConfig.mappings.get(assertion.provider)?.names.subTenant;
  if (subTenantClaim && subTenant === "") {
    const message = `The token's claim ${quote(subTenantClaim)} must name one registered sub-tenant.`;
    return new Refusal("sub_tenant_unknown", message);
  }
  if (subTenant !== "" && !identityConfig.subTenants.has(subTenant)) {
    const message = `The sub-tenant ${quote(subTenant)} is not registered. Add it to sub_tenants.`;
    return new Refusal("sub_tenant_unknown", message);
  }

  if (person.entries.length > 0) {
    return undefined;
  }
  if (assertion.isService && !identityConfig.assignments.get(realm)?.lists(subject)) {
    const hint = "Give it a subject assignment or a directory entry.";
    return new Refusal(
      "service_not_registered",
      `The service ${quote(subject)} is not registered. ${hint}`,
    );
  }
  if (identityConfig.directoryRequired) {
    const message = `The directory does not list ${quote(subject)} in the realm ${quote(realm)}.`;
    return new Refusal("principal_unknown", message);
  }
  if (assertion.groupsUnknown) {
    const hint = "Sync the person into the directory, or have the provider send fewer groups.";
    return new Refusal(
      "groups_unknown",
      `The token leaves out its groups because there are too many. ${hint}`,
    );
  }
  return undefined;
}
