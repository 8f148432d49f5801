import { sql } from "kysely";
import { expect, onTestFinished, test } from "vitest";
import { createLog } from "../../src/platform/log.js";
import { parseTime } from "../../src/store/backend.js";
import { Store } from "../../src/store/store.js";
import { casesTenant } from "../support/cases.js";
import { bearer } from "../support/clients.js";
import { ENCRYPTION_KEY, newOddDatabase, query } from "../support/database.js";
import { startVerdict } from "../support/server.js";
import { signer } from "../support/tenants.js";

async function openStore() {
  const databaseUrl = await newOddDatabase();
  const store = await Store.open(
    { databaseUrl, encryptionKey: ENCRYPTION_KEY },
    createLog("silent"),
  );
  onTestFinished(() => store.close());
  return { store, databaseUrl };
}

test.each(["SQL, DMY", "German", "Postgres, MDY"])(
  "a revocation works under DateStyle = '%s'",
  async (style) => {
    const databaseUrl = await newOddDatabase(style);
    const server = await startVerdict({ acme: casesTenant(signer.provider()) }, { databaseUrl });
    onTestFinished(() => server.close());
    const subject = "李\\ø'";
    const credential = bearer(await signer.sign({ sub: subject, groups: ["case-reviewers"] }));
    const reason = async (minRevision) =>
      (await server.api.authorize({ credential, action: "cases:read", minRevision })).reason;
    expect(await reason()).toBe("granted");
    const { revision } = await server.api.revokeSubject({ subject });
    expect(await reason(revision)).toBe("token_revoked");
  },
);

test("a time comes back as it went in, and one that is no time is an error", async () => {
  const { store } = await openStore();
  const time = new Date("2031-02-03T04:05:06.789Z");
  expect((await sql`select ${time}::timestamptz as time`.execute(store.db)).rows).toEqual([
    { time },
  ]);
  const error = await sql`select 'infinity'::timestamptz`
    .execute(store.db)
    .catch((thrown) => thrown);
  expect(error.cause.message).toContain('"infinity" cannot be read');
});

test.each([
  "03/02/2031 04:05:06.789 UTC",
  "2031-02-03 04:05:06",
  "2031-02-03",
  "294276-01-01 00:00:00+00",
  "",
])("%j is not taken for a time", (text) => {
  expect(() => parseTime(text)).toThrow("DateStyle must be ISO");
});

test("writers take turns, and wait for the disk, whatever the defaults", async () => {
  const { store } = await openStore();
  const write = () =>
    store.writeAll(["acme"], { create: true }, async ([each]) => {
      const { rows } = await sql`show synchronous_commit`.execute(each.db);
      return [each.change("revocations"), rows[0].synchronous_commit];
    });
  const results = await Promise.all([write(), write(), write(), write()]);
  expect(results.sort()).toEqual([1, 2, 3, 4].map((revision) => [revision, "local"]));
});

test("lone statements that meet on one row all succeed", async () => {
  const { store, databaseUrl } = await openStore();
  await query(databaseUrl, "create table counter as select 0 as n");
  const raise = () =>
    sql`update counter set n = n + 1 where pg_sleep(0.02) is not null`.execute(store.db);
  await Promise.all([raise(), raise(), raise(), raise()]);
  expect(await query(databaseUrl, "select n from counter")).toEqual([{ n: 4 }]);
});
