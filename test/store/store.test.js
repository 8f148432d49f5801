import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { sql } from "kysely";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { prune } from "../../src/audit/retention.js";
import { createLog } from "../../src/platform/log.js";
import { insertAuditEvents, selectAuditEvents } from "../../src/store/audit-events.js";
import {
  entriesOfBatches,
  lockSource,
  putEntries,
  selectEntries,
} from "../../src/store/directory-entries.js";
import { lockFolder } from "../../src/store/folder-lock.js";
import { MIGRATIONS, migrate } from "../../src/store/migrate.js";
import { pruneChanges, selectChangesSince, selectHead } from "../../src/store/revisions.js";
import { Store } from "../../src/store/store.js";
import { ENCRYPTION_KEY, newDatabase, query } from "../support/database.js";
import { newEmbeddedFolder } from "../support/embedded.js";

const log = createLog("silent");
const root = mkdtempSync(join(tmpdir(), "verdict-store-"));
afterAll(() => rmSync(root, { recursive: true }));

const SOURCE = { realm: "default", source: "hr" };
const EVENT = { type: "test", requestId: "r", actor: "a" };
const entry = (id) => ({
  external_id: id,
  subject: "",
  aliases: [],
  former_subjects: [],
  profile: "{}",
  disabled: false,
  listed_at: 1,
});
async function put(write, entries) {
  const source = await lockSource(write.db, write.tenant, SOURCE);
  await putEntries(source, entries, false);
  write.changeDirectory(source.batch);
  return source.batch;
}
const onPostgres = async () => ({
  databaseUrl: await newDatabase(),
  encryptionKey: ENCRYPTION_KEY,
});

describe.each([
  ["PostgreSQL", onPostgres],
  ["the embedded database", async () => ({ dataDir: await newEmbeddedFolder() })],
])("on %s", (_, newOptions) => {
  let options;
  let store;
  beforeAll(async () => {
    options = await newOptions();
    store = await Store.open(options, log);
  });
  afterAll(() => store.close());
  const write = (tenant, work) =>
    store.writeAll([tenant], { create: true }, async ([each]) => work(each));
  const stored = (tenant, ids) => selectEntries({ db: store.db, tenant, ...SOURCE }, ids);
  const events = (tenant) => selectAuditEvents(store.db, tenant, { limit: 10_000 });

  test("a write, its audit row and its revision commit together or not at all", async () => {
    const add = async (each, id) => {
      await put(each, [entry(id)]);
      each.audit({ ...EVENT, subject: id });
    };
    await write("atomic", (each) => add(each, "kept"));
    const failing = write("atomic", (each) =>
      add(each, "lost").then(() => each.audit({ ...EVENT, actor: null })),
    );
    await expect(failing).rejects.toThrow("not-null");
    expect((await selectHead(store.db, "atomic")).revision).toBe(1);
    expect(await events("atomic")).toMatchObject([{ subject: "kept" }]);
    expect(await stored("atomic", ["kept", "lost"])).toMatchObject([{ external_id: "kept" }]);
  });

  test("concurrent writers get consecutive revisions, in whatever order they name tenants", async () => {
    const raise = (i) =>
      store.writeAll(i % 2 ? ["a", "b"] : ["b", "a"], { create: true }, async (all) =>
        all.map((each) => each.change("config")),
      );
    const revisions = await Promise.all([1, 2, 3, 4, 5, 6].map(raise));
    expect(revisions.sort()).toEqual([1, 2, 3, 4, 5, 6].map((n) => [n, n]));
  });

  test("identities are kept byte for byte", async () => {
    const ids = [
      "k",
      "K",
      "\u212a",
      "\u00e9",
      "e\u0301",
      "NULL",
      '{a,"b"}',
      "back\\slash",
      "%",
      "😀",
    ];
    await write("bytes", (each) =>
      put(
        each,
        ids.map((id) => ({ ...entry(id), former_subjects: ids })),
      ),
    );
    for (const id of ids) {
      expect(await stored("bytes", [id])).toMatchObject([
        { external_id: id, former_subjects: ids },
      ]);
    }
    expect(await stored("BYTES", ids)).toEqual([]);
  });

  test("a delta of several pages has every new entry and no old one", async () => {
    await write("pages", (each) => put(each, [entry("old")]));
    const ids = Array.from({ length: 2001 }, (_, i) => `u${i}`);
    const batch = await write("pages", (each) => put(each, ids.map(entry)));
    const seen = [];
    await store.read(async (tx) => {
      for await (const page of entriesOfBatches(tx, "pages", [batch])) {
        seen.push(...page.map((row) => row.external_id));
      }
    });
    expect(seen.sort()).toEqual(ids.sort());
  });

  test("changes are given only from a point in this database's history", async () => {
    await write("history", (each) => each.change("config"));
    const first = await selectHead(store.db, "history");
    await write("history", (each) => each.change("keys"));
    expect(await selectChangesSince(store.db, "history", first)).toEqual({
      since: first.revision,
      kinds: new Set(["keys"]),
      batches: [],
    });
    expect(
      await selectChangesSince(store.db, "history", { ...first, stamp: "other" }),
    ).toBeUndefined();
    await pruneChanges(store.db, new Date(Date.now() + 60_000));
    expect(await selectChangesSince(store.db, "history", first)).toBeUndefined();
    expect(
      await selectChangesSince(store.db, "history", await selectHead(store.db, "history")),
    ).toEqual({
      since: first.revision + 1,
      kinds: new Set(),
      batches: [],
    });
  });

  test("text that PostgreSQL cannot hold does not lose an audit row", async () => {
    const [odd, mended] = ["a\0\ud800\\u0000\\\0", "a\ufffd\ufffd\\u0000\\\ufffd"];
    await write("odd", (each) =>
      each.audit({ ...EVENT, subject: odd, scopes: [odd], details: { [odd]: odd } }),
    );
    expect(await events("odd")).toMatchObject([
      { subject: mended, scopes: [mended], details: { [mended]: mended } },
    ]);
  });

  test("retention deletes every old row and no recent one, and 0 keeps all", async () => {
    await write("aged", (each) => each.change("config"));
    const aged = (days) => ({
      ...EVENT,
      tenant: "aged",
      time: Date.now() - days * 86_400_000,
      subject: `${days}`,
    });
    await insertAuditEvents(store.db, [...Array(2100).fill(aged(31)), aged(29)]);
    await prune(store.db, 0);
    expect(await events("aged")).toHaveLength(2101);
    await prune(store.db, 30);
    expect(await events("aged")).toMatchObject([{ subject: "29" }]);
  });

  test("a migration that fails leaves nothing behind", async () => {
    await expect(
      migrate(store.db, { ...MIGRATIONS, "9998-half": ["create table half (a int)", "nonsense"] }),
    ).rejects.toThrow("syntax");
    expect((await sql`select to_regclass('half') as found`.execute(store.db)).rows).toEqual([
      { found: null },
    ]);
  });

  test("a wrong key is refused, the right one finds the data, and a newer schema is refused", async () => {
    await write("lasting", (each) => each.change("config"));
    const sealed = store.box.seal("secret", "here");
    await store.close();
    const encryptionKey = Buffer.alloc(32, 8).toString("base64");
    await expect(Store.open({ ...options, encryptionKey }, log)).rejects.toThrow("is not the key");
    store = await Store.open(options, log);
    expect((await selectHead(store.db, "lasting")).revision).toBe(1);
    expect(store.box.open(sealed, "here")).toBe("secret");
    await expect(migrate(store.db, {})).rejects.toThrow("newer than this version");
  });
});

test("replicas that start together migrate once, and none starts on a newer database", async () => {
  const options = await onPostgres();
  const stores = await Promise.all([1, 2, 3, 4, 5].map(() => Store.open(options, log)));
  await Promise.all(stores.map((store) => store.close()));
  expect(await query(options.databaseUrl, "select from kysely_migration")).toHaveLength(
    Object.keys(MIGRATIONS).length,
  );
  await query(options.databaseUrl, "insert into kysely_migration values ('9999-future', '2999')");
  await expect(Store.open(options, log)).rejects.toThrow(/newer.*9999-future/);
});

test("a folder serves one live process, and a dead one's claim is taken over", () => {
  const file = join(root, "lock");
  const unlock = lockFolder(root);
  expect(() => lockFolder(root)).toThrow("in use by this process");
  unlock();
  writeFileSync(file, JSON.stringify({ pid: process.ppid, host: hostname() }));
  expect(() => lockFolder(root)).toThrow(`process ${process.ppid}`);
  writeFileSync(
    file,
    JSON.stringify({ pid: spawnSync(process.execPath, ["-v"]).pid, host: hostname() }),
  );
  lockFolder(root)();
  writeFileSync(file, JSON.stringify({ pid: 1, host: "elsewhere" }));
  expect(() => lockFolder(root)).toThrow("a process on elsewhere");
  utimesSync(file, 0, 0);
  lockFolder(root)();
});
