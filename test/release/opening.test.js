import { sql } from "kysely";
import { beforeAll, describe, expect, test } from "vitest";
import { comparerOf } from "./answers.js";
import { ask } from "./fixture.js";
import { FIXTURES, useFixture } from "./opened.js";

/** Columns that change when a server only starts and answers. */
const MOVING = {
  tenants: ["revision", "stamp"],
  client_secrets: ["last_used_at"],
  unmatched_subjects: ["seen_at"],
};

function lastingPart(table, row) {
  return Object.fromEntries(
    Object.entries(row).filter(([column]) => !MOVING[table]?.includes(column)),
  );
}

test("version 1 is pinned, in both kinds of store", () => {
  expect(FIXTURES.filter(({ version }) => version === 1).map(({ kind }) => kind)).toEqual([
    "postgres",
    "embedded",
  ]);
});

describe.each(FIXTURES)("the $kind data of version $version", (fixture) => {
  const opened = useFixture(fixture);
  const expectSame = comparerOf(fixture.folder);
  const { answers, clock, credentials } = fixture.record;
  let released;

  beforeAll(async () => {
    released = await opened.store.rows();
    await opened.start();
  });

  test("has rows in every table", () => {
    expect(Object.keys(released)).toEqual(
      expect.arrayContaining(["tenants", "sessions", "replicas"]),
    );
    for (const [table, rows] of Object.entries(released)) {
      expect.soft(rows.length, table).toBeGreaterThan(0);
    }
  });

  test("is opened on a fixed clock, in the database too", async () => {
    const { rows } = await sql`select (extract(epoch from now()) * 1000)::bigint as now`.execute(
      opened.core.store.db,
    );
    expect([Date.now(), rows[0].now]).toEqual([Date.parse(clock), Date.parse(clock)]);
  });

  const about = (credential) => answers.filter(({ name }) => name.startsWith(`${credential}: `));
  const decisions = Object.keys(credentials).flatMap(about);

  test.each(answers.filter((recorded) => !decisions.includes(recorded)))(
    "gives the same $name",
    async (recorded) => {
      expectSame(recorded, await ask(opened.url, recorded.request));
    },
  );

  const expected = Object.entries(credentials).map(([name, { reason }]) => [name, reason]);
  test.each(expected)("answers as the release did, at every way in: %s (%s)", async (name) => {
    expect(about(name).length).toBeGreaterThan(0);
    for (const recorded of about(name)) {
      expectSame(recorded, await ask(opened.url, recorded.request));
    }
  });

  // Last, so that the background work has had its turn.
  test("has lost no row, and no value in one", async () => {
    await opened.stop();
    const current = await opened.store.rows();
    for (const [table, rows] of Object.entries(released)) {
      for (const row of rows) {
        expect
          .soft(current[table], table)
          .toContainEqual(expect.objectContaining(lastingPart(table, row)));
      }
    }
    for (const { id, revision } of released.tenants) {
      expect(current.tenants.find((tenant) => tenant.id === id).revision).toBeGreaterThanOrEqual(
        revision,
      );
    }
  });
});
