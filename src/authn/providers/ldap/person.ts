import type { Entry } from "ldapts";
import type { LdapSettings } from "../../../../gen/verdict/v1/config_pb.js";
import { canonicalDn } from "./dn.js";
import { isDisabled, isFromDomainController, STATUS_ATTRIBUTES } from "./status.js";
import { first, rawValues, UnreadableAttribute, valuesOf } from "./values.js";

const STANDARD = [
  "uid",
  "sAMAccountName",
  "userPrincipalName",
  "mail",
  "displayName",
  "cn",
  "entryUUID",
  "objectGUID",
  "objectSid",
];

export const personAttributes = (settings: LdapSettings): string[] =>
  [
    ...STANDARD,
    ...STATUS_ATTRIBUTES,
    "primaryGroupID",
    "memberOf",
    settings.usernameAttribute,
    ...settings.attributes,
  ].filter(Boolean);

export interface Person {
  dn: string;
  /** Stays the same through renames, where the server has such an id. */
  id: string;
  username: string;
  email: string;
  name: string;
  disabled: boolean;
  /** Active Directory leaves a person's primary group out of its members. */
  primaryGroupSid: string;
  /** The DNs of their groups, as a domain controller lists them: a group's own list of members may be hidden. */
  memberOf: string[];
  attributes: Record<string, string | string[]>;
}

export const usernameOf = (entry: Entry, { usernameAttribute }: LdapSettings): string =>
  usernameAttribute ? first(entry, usernameAttribute) : first(entry, "sAMAccountName", "uid");

export function idOf(entry: Entry): string {
  const [guid] = rawValues(entry, "objectGUID");
  return Buffer.isBuffer(guid) && guid.length === 16
    ? guidText(guid)
    : first(entry, "entryUUID") || canonicalDn(entry.dn);
}

/** The entry must have been read with `personAttributes`. Throws when its status cannot be read. */
export function readPerson(entry: Entry, settings: LdapSettings, now: number): Person {
  const primary = first(entry, "primaryGroupID");
  const sid = sidOf(entry);
  const extra = settings.attributes
    .map((name) => [name, valuesOf(entry, name)] as const)
    .filter(([, values]) => values.length > 0);
  return {
    dn: entry.dn,
    id: idOf(entry),
    username: usernameOf(entry, settings),
    email: first(entry, "mail"),
    name: first(entry, "displayName", "cn"),
    disabled: isDisabled(entry, now),
    primaryGroupSid: sid && /^\d+$/.test(primary) ? sid.replace(/\d+$/, primary) : "",
    memberOf: memberOf(entry),
    attributes: Object.fromEntries(
      extra.map(([name, values]) => [name, values.length === 1 ? (values[0] as string) : values]),
    ),
  };
}

/** Other servers' `memberOf` can be out of date, so it is not believed. */
export const memberOf = (entry: Entry): string[] =>
  isFromDomainController(entry) ? valuesOf(entry, "memberOf") : [];

/** The first three parts are little-endian. */
function guidText(bytes: Buffer): string {
  const part = (from: number, to: number) => Buffer.from(bytes.subarray(from, to));
  return [
    part(0, 4).reverse(),
    part(4, 6).reverse(),
    part(6, 8).reverse(),
    part(8, 10),
    part(10, 16),
  ]
    .map((each) => each.toString("hex"))
    .join("-");
}

export function sidOf(entry: Entry): string {
  const [sid] = rawValues(entry, "objectSid");
  if (!Buffer.isBuffer(sid)) {
    return sid ?? "";
  }
  if (sid.length < 8 || sid.length !== 8 + 4 * (sid[1] as number)) {
    return "";
  }
  const parts = Array.from({ length: sid[1] as number }, (_, i) => sid.readUInt32LE(8 + 4 * i));
  return ["S", sid[0], sid.readUIntBE(2, 6), ...parts].join("-");
}

export const groupBaseOf = (settings: LdapSettings): string =>
  settings.groupBaseDn || settings.baseDn;

export const groupFilterOf = (settings: LdapSettings): string =>
  settings.groupFilter ||
  "(|(objectClass=group)(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))";

/** Empty for a group that lacks the attribute in `group_name`. It throws when the group's DN shows that it has one. */
export function groupNameOf(entry: Entry, { groupName }: LdapSettings): string {
  if (groupName === "dn") {
    return canonicalDn(entry.dn);
  }
  const attribute = groupName || "cn";
  const name = first(entry, attribute);
  if (name === "" && entry.dn.toLowerCase().startsWith(`${attribute.toLowerCase()}=`)) {
    throw new UnreadableAttribute(entry, attribute);
  }
  return name;
}
