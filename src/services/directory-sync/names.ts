import { CLIENT_REALM, DEFAULT_REALM } from "../../identity/assertion.js";
import { invalidArgument } from "../../platform/errors.js";
import {
  identifierProblem,
  isName,
  NAME_RULE,
  normalizeIdentifier,
  quote,
} from "../../platform/text.js";

/** Returns the name of a realm, source, client or the like, or throws if it is not a valid one. */
export function checkedName(field: string, name: string): string {
  if (!isName(name)) {
    throw invalidArgument(`${field} ${quote(name)} is not valid: ${NAME_RULE}.`);
  }
  return name;
}

/** Returns a realm that the directory can hold, or throws. An empty one means the default. */
export function checkedRealm(realm: string): string {
  if (realm === CLIENT_REALM) {
    throw invalidArgument(`The realm "${CLIENT_REALM}" is reserved for clients.`);
  }
  return checkedName("realm", realm || DEFAULT_REALM);
}

/** Returns a subject or an id in its normal form, or throws if it could not be stored exactly. */
export function checkedIdentifier(field: string, identifier: string): string {
  const problem = identifierProblem(identifier);
  if (problem) {
    throw invalidArgument(`${field} ${problem}.`);
  }
  return normalizeIdentifier(identifier);
}
