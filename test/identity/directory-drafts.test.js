import { expect, test } from "vitest";
import { Directory } from "../../src/identity/directory.js";

const entry = (externalId, more) => ({
  source: "hr",
  externalId,
  subject: externalId,
  aliases: [],
  formerSubjects: [],
  profile: "{}",
  disabled: false,
  removed: false,
  since: 1,
  ...more,
});

function view(directory) {
  const realm = directory.realm("default");
  const state = (name) => {
    const { entries, lockedOutBy } = realm.lookup(name);
    return lockedOutBy ? "barred" : entries.length;
  };
  const people = Object.fromEntries(["ann", "bob", "linked"].map((name) => [name, state(name)]));
  return { ...people, groups: [...realm.groups], otherIsEmpty: directory.realm("other").isEmpty };
}

const BEFORE = { ann: 1, bob: 0, linked: 0, groups: [], otherIsEmpty: true };

async function drafted() {
  const directory = new Directory();
  const first = directory.draft();
  first.put("default", entry("ann"));
  await first.publish();
  const draft = directory.draft();
  draft.put("default", entry("ann", { disabled: true }));
  draft.put("default", entry("bob"));
  draft.put("other", entry("cy"));
  draft.rememberGroup("default", "staff");
  draft.link("default", "linked", "bob");
  return { directory, draft };
}

test("a draft is invisible until it is published, and then shows all at once", async () => {
  const { directory, draft } = await drafted();
  expect(view(directory)).toEqual(BEFORE);
  const clearing = draft.publish();
  const after = { ann: "barred", bob: 1, linked: 1, groups: ["staff"], otherIsEmpty: false };
  expect(view(directory)).toEqual(after);
  await clearing;
  expect(view(directory)).toEqual(after);
});

test("a discarded draft leaves no trace, even in the next edition", async () => {
  const { directory, draft } = await drafted();
  draft.discard();
  expect(view(directory)).toEqual(BEFORE);
  await directory.draft().publish();
  expect(view(directory)).toEqual(BEFORE);
});
