import { afterAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { casesTenant } from "../../support/cases.js";
import { bearer, keyOf } from "../../support/clients.js";
import { startVerdict } from "../../support/server.js";
import { newSigner } from "../../support/tokens.js";

const signer = await newSigner("ES256");
const server = await startVerdict();
afterAll(server.close);

let count = 0;
let tenant;
let api;
const configure = (more) =>
  server.apply({ [tenant]: casesTenant(signer.provider(), more, tenant) });
beforeEach(async () => {
  tenant = `t${++count}`;
  api = server.as(keyOf(tenant));
  await configure();
});

const sync = (entries, more) =>
  api.directorySync({
    entries: entries.map((each) => (typeof each === "string" ? { externalId: each } : each)),
    ...more,
  });
const replace = (entries, more) => sync(entries, { removeUnlisted: true, ...more });
const people = (length) => Array.from({ length }, (_, i) => `u${i}`);
/** Asks, each time with the same live token, whether a reviewer by their token may read. */
async function reviewer(sub) {
  const credential = bearer(await signer.sign({ sub, groups: ["case-reviewers"] }));
  return async (through = api) =>
    (await through.authorize({ tenant, credential, action: "cases:read" })).reason;
}

test("it counts, and raises no revision for the same content in another order", async () => {
  const entry = { externalId: "a", groups: ["x", "y"], attributes: { p: 1, q: 2 } };
  expect(await sync([entry, "b", "c"])).toMatchObject({ added: 3, revision: 2n });
  const same = { externalId: "a", groups: ["y", "x"], attributes: { q: 2, p: 1 } };
  expect(await sync([same])).toMatchObject({ unchanged: 1, removed: 0, revision: 2n });
  const next = [same, { externalId: "b", tags: ["t"] }, "d"];
  const counts = { added: 1, updated: 1, unchanged: 1, removed: 1 };
  expect(await replace(next, { dryRun: true })).toMatchObject({ ...counts, revision: 2n });
  expect(await replace(next)).toMatchObject({ ...counts, revision: 3n });
  const { events } = await api.listAuditEvents({ type: "directory.synced" });
  expect(events).toMatchObject([{ actor: tenant, details: counts }, {}, {}]);
});

test.each([
  [{ kind: "robot" }, /kind/],
  [{ roles: ["ghost"] }, /ghost/],
  [{ subject: "a\0" }, /subject/],
  [{ groups: [""] }, /group/],
  [{ externalId: " a " }, /white space/],
])("a bad entry %j is reported, and its record stays", async (flaw, message) => {
  await sync([{ externalId: "a", roles: ["admin"] }]);
  const result = await replace(["b", { externalId: "a", ...flaw }]);
  const errors = [{ index: 1, message: expect.stringMatching(message) }];
  expect(result).toMatchObject({ added: 1, removed: 0, skipped: 1, errors });
  expect((await api.getIdentity({ subject: "a" })).identity.roles).toContain("admin");
  expect(await api.getDirectoryStatus({})).toMatchObject({
    entriesProcessed: 2,
    totalEntries: 2,
    errors,
  });
});

test("email-shaped ids fold, and others do not", async () => {
  expect(await sync(["Kim@Example.com", "kim@example.com", "Bob", "bob"])).toMatchObject({
    added: 3,
    errors: [{ index: 1 }],
  });
  await sync([
    { externalId: "KIM@example.com", disabled: true },
    { externalId: "Bob", disabled: true },
  ]);
  expect(await (await reviewer("kim@EXAMPLE.com"))()).toBe("principal_disabled");
  expect(await (await reviewer("bob"))()).toBe("granted");
});

test.each([
  ["an empty list", 3, [], /empty/],
  ["an entry with no id", 3, ["u0", "u1", ""], /no external_id/],
  ["over half of 20", 20, people(9), /11 of 20/],
  ["over half, hidden among newcomers", 20, people(60).slice(11), /11 of 20/],
])("remove_unlisted with %s needs force", async (_, stored, entries, message) => {
  await sync(people(stored));
  for (const dryRun of [true, false]) {
    await expect(replace(entries, { dryRun })).rejects.toThrow(message);
  }
  expect(await api.getDirectoryStatus({})).toMatchObject({
    totalEntries: stored,
    removedEntries: 0,
  });
  expect((await replace(entries, { force: true })).removed).toBeGreaterThan(0);
});

test.each([
  [20, 10],
  [19, 1],
])("%i entries may shrink to %i without force", async (stored, kept) => {
  await sync(people(stored));
  expect((await replace(people(kept))).removed).toBe(stored - kept);
});

test("removal stays within its realm and source", async () => {
  await sync(["a"], { source: "hr" });
  await sync(["b"], { source: "crm" });
  await sync(["b"], { source: "hr", realm: "ci" });
  expect((await replace(["c"], { source: "hr" })).removed).toBe(1);
  await replace(["d"], { source: "hr", realm: "ci" });
  expect(await (await reviewer("b"))()).toBe("granted");
  expect(await api.getDirectoryStatus({ source: "crm" })).toMatchObject({
    totalEntries: 1,
    removedEntries: 0,
  });
  expect(await api.getDirectoryStatus({ realm: "default" })).toMatchObject({
    totalEntries: 2,
    removedEntries: 1,
  });
  expect((await api.getDirectoryStatus({ source: "never" })).lastSyncAt).toBeUndefined();
  await expect(sync(["a"], { realm: "client" })).rejects.toThrow("reserved");
});

test("leaving a group, being disabled and being removed all reach a live token", async () => {
  const ask = await reviewer("rita");
  const rita = { externalId: "e1", subject: "rita", groups: ["case-reviewers"] };
  for (const [entry, reason] of [
    [{ ...rita, groups: ["other"] }, "granted"],
    [rita, "granted"],
    [{ ...rita, groups: [] }, "no_grant"],
    [{ ...rita, disabled: true, roles: ["since-deleted"] }, "principal_disabled"],
    [rita, "granted"],
    ["someone-else", "principal_disabled"],
    [rita, "granted"],
    [{ ...rita, subject: "rita-left", disabled: true }, "principal_disabled"],
  ]) {
    await replace([entry]);
    expect(await ask(), JSON.stringify(entry)).toBe(reason);
  }
});

test("a removal outranks another source's older listing, also on a replica that starts later", async () => {
  const ask = await reviewer("rita");
  for (const source of ["hr", "crm"]) {
    await sync(["rita"], { source });
  }
  await replace(["other"], { source: "hr" });
  await sync([{ externalId: "rita", tags: ["touched"] }], { source: "crm" });
  const later = await startVerdict(undefined, { databaseUrl: server.databaseUrl });
  onTestFinished(later.close);
  expect([await ask(), await ask(later.admin)]).toEqual([
    "principal_disabled",
    "principal_disabled",
  ]);
});

test("directory.required refuses people until they are listed", async () => {
  await configure({ directory: { required: true } });
  const ask = await reviewer("rita");
  expect(await ask()).toBe("principal_unknown");
  await sync(["rita"]);
  expect(await ask()).toBe("granted");
});

test("an external id applies its entry to the subject until it is unlinked", async () => {
  await sync([{ externalId: "E-7", roles: ["submitter"] }]);
  const link = (externalId) => api.setExternalId({ subject: "rita", externalId });
  expect([(await link("E-7")).revision, (await link("E-7")).revision]).toEqual([3n, 3n]);
  expect((await api.getIdentity({ subject: "rita" })).identity).toMatchObject({
    trust: "linked",
    externalId: "E-7",
    roles: ["submitter"],
  });
  const ask = await reviewer("rita");
  await sync([{ externalId: "E-7", disabled: true }]);
  expect(await ask()).toBe("principal_disabled");
  await link("");
  expect(await ask()).toBe("granted");
  expect((await api.listAuditEvents({ type: "identity.external_id_set" })).events).toMatchObject([
    { externalId: "" },
    { externalId: "E-7" },
  ]);
});
