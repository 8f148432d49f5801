import { expect, test } from "vitest";
import { allValues } from "../../../src/authn/providers/ldap/values.js";

const dn = "cn=big";
const FIRST = { dn, member: [], "member;range=0-1": ["a", "b"] };
/** A server with these answers, by the attribute that is asked for. */
const serving = (answers) => ({
  search: async (_, { attributes: [asked] }) => ({
    searchEntries: answers[asked] ? [{ dn, [asked]: [], ...answers[asked] }] : [],
  }),
});

test("a ranged attribute is read to its end, and a plain one as it is", async () => {
  const client = serving({
    "member;range=2-*": { "Member;Range=2-3": ["c", "d"] },
    "member;range=4-*": { "member;range=4-*": "e" },
  });
  expect(await allValues(client, FIRST, "member")).toEqual(["a", "b", "c", "d", "e"]);
  expect(await allValues(client, { dn, member: "a" }, "member")).toEqual(["a"]);
});

test.each([
  ["the group is gone", undefined, /stopped in the middle/],
  ["no range comes", {}, /stopped in the middle/],
  ["a range is left out", { "member;range=3-*": ["d"] }, /stopped in the middle/],
  ["a range runs backwards", { "member;range=2-1": ["c"] }, /backwards/],
])("it fails when %s", async (_, answer, message) => {
  await expect(allValues(serving({ "member;range=2-*": answer }), FIRST, "member")).rejects.toThrow(
    message,
  );
});
