import { expect, test } from "vitest";
import { keyOf } from "../../support/clients.js";
import { useTenants } from "../../support/tenants.js";

const newTenant = useTenants();

test("tokens that match no entry show in the status, until one does", async () => {
  const t = await newTenant();
  const unmatched = async () => (await t.api.getDirectoryStatus({})).unmatched;
  await t.reason({ sub: "before-any-entry" }, "cases:read");
  await t.sync([
    { externalId: "e1", subject: "ann" },
    { externalId: "off", disabled: true },
  ]);
  for (const sub of ["ann", "off", "00u7", "00u7"]) {
    await t.reason({ sub }, "cases:read");
  }
  expect(await unmatched()).toMatchObject([
    { realm: "default", subject: "00u7", provider: "corp" },
  ]);
  await t.api.setExternalId({ subject: "00u7", externalId: "e1" });
  expect(await unmatched()).toEqual([]);
});

test("entries are listed in pages, and searched", async () => {
  const t = await newTenant();
  await t.sync(
    [
      { externalId: "a", displayName: "Ann 100%" },
      { externalId: "b", groups: ["Sales"] },
    ],
    { source: "hr" },
  );
  await t.sync([{ externalId: "a", subject: "robot", kind: "service" }], { source: "it" });
  const list = async (request) =>
    (await t.api.listDirectoryEntries(request)).entries.map(
      ({ source, entry }) => `${source}/${entry.externalId}`,
    );
  const { entries, nextPageToken: pageToken } = await t.api.listDirectoryEntries({ pageSize: 2 });
  expect(entries).toMatchObject([
    { entry: { displayName: "Ann 100%" } },
    { entry: { groups: ["Sales"] } },
  ]);
  expect(await list({ pageToken })).toEqual(["it/a"]);
  expect(await list({ source: "it" })).toEqual(["it/a"]);
  for (const [query, found] of [
    ["sALES", ["hr/b"]],
    ["%", ["hr/a"]],
    ["ROBOT", ["it/a"]],
    ["\0", []],
  ]) {
    expect(await list({ query })).toEqual(found);
  }
  await expect(list({ pageToken: "junk" })).rejects.toThrow("page_token");
});

test("a client of one realm sees only that realm", async () => {
  const t = await newTenant({
    clients: { feeder: { secret: keyOf("feeder"), permissions: ["sync"], realm: "staff" } },
  });
  for (const realm of ["default", "staff"]) {
    await t.server.admin.directorySync({ tenant: t.id, realm, entries: [{ externalId: "a" }] });
  }
  const feeder = t.server.as(keyOf("feeder"));
  expect((await feeder.listDirectoryEntries({})).entries).toMatchObject([{ realm: "staff" }]);
  expect((await feeder.getDirectoryStatus({})).sources).toMatchObject([{ realm: "staff" }]);
  await expect(feeder.listDirectoryEntries({ realm: "default" })).rejects.toThrow("only the realm");
});

test("two sources add up, and a disable or a removal from either wins", async () => {
  const t = await newTenant();
  const list = (source, more) =>
    t.sync([{ externalId: `${source}-1`, subject: "ann", groups: [source], ...more }], { source });
  const groups = () => t.resolve({ sub: "ann" }).then((found) => found.groups ?? found);
  for (const source of ["hr", "it"]) {
    await list(source);
  }
  for (const [one, other] of [
    ["hr", "it"],
    ["it", "hr"],
  ]) {
    expect(await groups()).toEqual(["hr", "it"]);
    for (const bar of [
      () => list(one, { disabled: true }),
      () => t.sync([], { source: one, removeUnlisted: true, force: true }),
    ]) {
      await bar();
      await list(other, { displayName: "changed since" });
      expect(await groups()).toBe("principal_disabled");
      await list(other);
      await list(one);
    }
  }
  await t.sync([], { source: "hr", removeUnlisted: true, force: true });
  await list("new");
  expect(await groups()).toEqual(["it", "new"]);
});
