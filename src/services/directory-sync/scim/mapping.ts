import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { sha256 } from "../../../platform/digest.js";
import { textOrEmpty } from "../../../platform/json.js";
import { asciiLowerCase, normalizeIdentifier } from "../../../platform/text.js";
import type { Collection } from "../../../store/scim.js";
import { type CleanEntry, cleanEntry } from "../entry.js";
import { listOf, propertyOf } from "./document.js";
import { ScimError } from "./error.js";
import { ENTERPRISE } from "./schema.js";

const valuesOf = (list: JsonValue | undefined) =>
  listOf(list)
    .map((each) => textOrEmpty(propertyOf(each, "value")))
    .filter(Boolean);

/**
 * The names by which tokens may refer to a user or group. Entra's tokens carry a group's
 * `externalId`, and Okta's its `displayName`.
 */
export function namesOf(document: JsonObject, type: string): string[] {
  const names = [type === "User" ? document.userName : document.displayName, document.externalId];
  return [...new Set(names.map((name) => normalizeIdentifier(textOrEmpty(name).trim())))].filter(
    Boolean,
  );
}

/**
 * The index key of a value. `path` is the attribute that a filter names, or "name" for the names
 * that only one resource may have.
 */
export const keyOf = ({ tenant, realm, type }: Collection, path: string, value: string): string =>
  sha256(
    JSON.stringify([
      tenant,
      realm,
      type,
      path,
      path === "externalid" || path === "name" ? value : value.toLowerCase(),
    ]),
  );

/** The attributes, in lower case, that a filter can look up by index. */
export const INDEXED = {
  User: ["username", "externalid", "emails.value"],
  Group: ["displayname", "externalid"],
};

/** All of a resource's index keys, and those of them that no other resource may have. */
export function keysOfDocument(
  collection: Collection,
  document: JsonObject,
): { unique: string[]; all: string[] } {
  const isUser = collection.type === "User";
  const key = (path: string) => (value: string) => keyOf(collection, path, value);
  const own = key(isUser ? "username" : "displayname")(
    textOrEmpty(isUser ? document.userName : document.displayName),
  );
  // One user's userName may not be another's externalId: a token must never match two people.
  const unique = [own, ...namesOf(document, collection.type).map(key("name"))];
  const externalIds = [textOrEmpty(document.externalId)].filter(Boolean).map(key("externalid"));
  return {
    unique,
    all: [...unique, ...externalIds, ...valuesOf(document.emails).map(key("emails.value"))],
  };
}

/**
 * Turns a user into a directory entry. SCIM's own `roles` become only an attribute, since Verdict's
 * roles come from its assignments.
 */
export function toEntry(id: string, user: JsonObject, groups: string[]): CleanEntry {
  const [subject = "", externalId = subject] = namesOf(user, "User");
  // The externalId is an alias even when it equals the userName, because it tells a user who is
  // provisioned again from a newcomer.
  const aliases = textOrEmpty(user.externalId).trim() ? [externalId] : [];
  const emails = listOf(user.emails);
  const email =
    emails.find((each) => propertyOf(each, "primary") === true) ??
    emails.find((each) => propertyOf(each, "type") === "work") ??
    emails[0];
  const name = (part: string) => textOrEmpty(propertyOf(user.name, part));
  const enterprise = (part: string) => propertyOf(user[ENTERPRISE], part);
  const attributes = {
    title: user.title,
    user_type: user.userType,
    employee_number: enterprise("employeeNumber"),
    cost_center: enterprise("costCenter"),
    organization: enterprise("organization"),
    division: enterprise("division"),
    department: enterprise("department"),
    manager: propertyOf(enterprise("manager"), "value"),
    roles: user.roles && valuesOf(user.roles),
  };
  const sent = {
    externalId: id,
    subject,
    kind: "",
    email: textOrEmpty(propertyOf(email, "value")),
    displayName:
      textOrEmpty(user.displayName) ||
      name("formatted") ||
      `${name("givenName")} ${name("familyName")}`.trim(),
    groups,
    roles: [],
    tags: [],
    attributes: JSON.parse(JSON.stringify(attributes)),
    disabled: user.active === false,
  };
  const entry = cleanEntry(sent, () => false, textOrEmpty(user.externalId).trim() || undefined);
  if (typeof entry === "string") {
    throw new ScimError("invalidValue", `The user cannot be stored: ${entry}.`);
  }
  // SCIM ignores the case of a userName, but a token's subject is matched exactly.
  return { ...entry, aliases, caseVariants: [asciiLowerCase(subject)] };
}
