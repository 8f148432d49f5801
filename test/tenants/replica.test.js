import { create } from "@bufbuild/protobuf";
import { expect, onTestFinished, test } from "vitest";
import { DirectoryEntrySchema } from "../../gen/verdict/v1/auth_pb.js";
import { SERVER_ORIGIN } from "../../src/platform/origin.js";
import { Sync } from "../../src/services/directory-sync/sync.js";
import { selectConfig, updateConfig } from "../../src/store/configs.js";
import { casesTenant } from "../support/cases.js";
import { keyOf, vouched } from "../support/clients.js";
import { query } from "../support/database.js";
import { startVerdict } from "../support/server.js";

const ADA = { credential: vouched("ada@example.com"), action: "cases:read" };
const eventually = (read) => expect.poll(read, { timeout: 20_000 });

async function start(tenants, settings) {
  const server = await startVerdict(tenants, settings);
  onTestFinished(server.close);
  return server;
}

test("min_revision reads another replica's write, or is unavailable", async () => {
  const one = await start({ acme: casesTenant() });
  const other = await start(undefined, { databaseUrl: one.databaseUrl });
  for (const disabled of [true, false, true, false]) {
    const { revision } = await one.api.directorySync({
      entries: [{ externalId: "ada@example.com", disabled }],
    });
    expect(await other.api.authorize({ ...ADA, minRevision: revision })).toMatchObject({
      allowed: !disabled,
      revision,
    });
  }
  await expect(other.api.authorize({ ...ADA, minRevision: 99n })).rejects.toThrow(
    /unavailable.*min_revision 99/,
  );
  const { revision } = await one.apply({ acme: casesTenant(undefined, {}, "successor") });
  await expect(other.api.authorize({ ...ADA, minRevision: revision })).rejects.toThrow(
    "[unauthenticated]",
  );
  expect(
    (await other.as(keyOf("successor")).authorize({ ...ADA, minRevision: revision })).allowed,
  ).toBe(true);
});

test("polling finds a restored database, though its revision is the same and nobody notifies", async () => {
  const server = await start({ acme: casesTenant() }, { maxStaleness: 2 });
  await query(
    server.databaseUrl,
    "update tenants set stamp = 'restored', config = (config::jsonb - 'assignments')::text; delete from changes",
  );
  await eventually(() => server.api.authorize(ADA)).toMatchObject({
    reason: "no_grant",
    revision: 1n,
  });
});

test("without its database a replica decides until max-staleness, then refuses, then recovers", async () => {
  const strict = await start({ acme: casesTenant() }, { maxStaleness: 0.5 });
  const lenient = await start(undefined, { databaseUrl: strict.databaseUrl });
  const name = new URL(strict.databaseUrl).pathname.slice(1);
  const outside = (text) => query(new URL("/postgres", strict.databaseUrl).href, text);
  const status = async (path) => (await fetch(strict.url + path)).status;

  await outside(`alter database ${name} allow_connections false`);
  await outside(`select pg_terminate_backend(pid) from pg_stat_activity where datname = '${name}'`);
  await eventually(() => status("/readyz")).toBe(503);
  expect(await status("/healthz")).toBe(200);
  await expect(strict.api.authorize(ADA)).rejects.toThrow(/unavailable.*max-staleness/);
  expect((await lenient.api.authorize(ADA)).allowed).toBe(true);
  await expect(lenient.api.directorySync({})).rejects.toThrow("[unavailable]");

  await outside(`alter database ${name} allow_connections true`);
  await eventually(() => status("/readyz")).toBe(200);
  await eventually(() => strict.api.authorize(ADA)).toMatchObject({ allowed: true });
});

test("entries that were read beside an unusable configuration do not come into force later", async () => {
  const server = await start({ acme: casesTenant() });
  const { store, replica, writer } = server.core;
  const storeConfig = (text) =>
    store.writeAll(["acme"], {}, ([write]) => updateConfig(write, text));
  const { config } = await selectConfig(store.db, "acme");
  // A newer release could store this during a rolling upgrade.
  await storeConfig(JSON.stringify({ ...JSON.parse(config), providers: { a: { type: "new" } } }));
  for (const groups of [["case-reviewers"], []]) {
    const sync = new Sync({ realm: "default", source: "hr", origin: SERVER_ORIGIN });
    await sync.add([create(DirectoryEntrySchema, { externalId: "bob@example.com", groups })]);
    await expect(sync.commit(writer, "acme")).rejects.toThrow("The write is stored");
  }

  await storeConfig(config);
  await replica.catchUp("acme");
  expect(
    await server.api.authorize({ credential: vouched("bob@example.com"), action: "cases:read" }),
  ).toMatchObject({ allowed: false, reason: "no_grant" });
});
