import { expect, test } from "vitest";
import { isDisabled } from "../../../../src/authn/providers/ldap/status.js";
import { withWholeValues } from "../../../../src/authn/providers/ldap/values.js";

const dn = "cn=ann";
const NOW = Date.UTC(2024, 0, 1);
const WINDOWS = {
  dn,
  objectClass: ["top", "person", "user"],
  objectGUID: Buffer.alloc(16, 1),
  objectSid: "S-1-5-21-1-2-3-1001",
  primaryGroupID: "513",
  sAMAccountName: "ann",
  sAMAccountType: "805306368",
  userAccountControl: "512",
  accountExpires: "0",
};

test.each([
  "userAccountControl",
  "accountExpires",
  "sAMAccountName",
  "objectSid",
  "primaryGroupID",
])("an Active Directory account must show its %s", (name) => {
  expect(isDisabled(WINDOWS, NOW)).toBe(false);
  expect(() => isDisabled({ ...WINDOWS, [name]: [] }, NOW)).toThrow(`${name} of cn=ann is hidden`);
});

test("the class and the GUID are enough to tell such an account, and a contact is not one", () => {
  const { objectClass, objectGUID } = WINDOWS;
  expect(() => isDisabled({ dn, objectClass, objectGUID }, NOW)).toThrow("userAccountControl");
  expect(isDisabled({ dn, objectClass: ["person", "contact"], objectGUID }, NOW)).toBe(false);
});

test.each([
  ["userAccountControl", "disabled"],
  ["accountExpires", "2020-01-01"],
  ["nsAccountLock", "yes"],
  ["pwdAccountLockedTime", "for good"],
  ["shadowExpire", "2020-01-01"],
])("%s: %s cannot be read", (name, value) => {
  expect(() => isDisabled({ dn, [name]: value }, NOW)).toThrow(
    `${name} of cn=ann has the value "${value}"`,
  );
});

test.each([
  [{ nsAccountLock: ["false", "true"] }, true],
  [{ nsAccountLock: "true " }, true],
  [{ userAccountControl: "-2147483134" }, true],
  [{ userAccountControl: "514", shadowExpire: "soon" }, true],
  [{ accountExpires: "0132223104000000000" }, true],
  [{ accountExpires: "-1", shadowExpire: "-1", nsAccountLock: "FALSE" }, false],
])("with %j, disabled is %s", (attributes, expected) => {
  expect(isDisabled({ dn, ...attributes }, NOW)).toBe(expected);
});

test("an attribute that comes in ranges is not taken as empty", async () => {
  const client = { search: async () => ({ searchEntries: [{ dn, "teams;range=2-*": "c" }] }) };
  const entry = { dn, teams: [], "teams;range=0-1": ["a", "b"] };
  expect((await withWholeValues(client, entry, ["teams"])).teams).toEqual(["a", "b", "c"]);
});
