import { Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { MIGRATIONS, migrate } from "../../src/store/migrate.js";
import { casesTenant } from "../support/cases.js";
import { vouched } from "../support/clients.js";
import { newDatabase, query } from "../support/database.js";
import { startVerdict } from "../support/server.js";

test("a directory written before batches keeps its meaning, and later writes outrank it", async () => {
  const databaseUrl = await newDatabase();
  const db = new Kysely({
    dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: databaseUrl }) }),
  });
  await migrate(
    db,
    Object.fromEntries(Object.entries(MIGRATIONS).filter(([name]) => name < "0004")),
  );
  await db.destroy();
  await query(
    databaseUrl,
    `insert into tenants (id, revision, stamp) values ('acme', 50, 's');
     insert into changes (tenant, revision, stamp, kinds) values ('acme', 50, 's', '{directory}');
     insert into directory_sources values ('acme', 'default', 'hr', now(), 2, '[]');
     insert into directory_entries values
       ('acme', 'default', 'hr', 'e1', 'ann', '{}', '{"roles":["reviewer"]}', false, false, 10, 10),
       ('acme', 'default', 'hr', 'e2', 'bob', '{robert}', '{}', true, false, 10, 20),
       ('acme', 'default', 'it', 'cy', '', '{}', '{"roles":["reviewer"]}', false, false, 30, 30),
       ('acme', 'default', 'hr', 'cy', '', '{}', '{}', false, true, 10, 50)`,
  );
  const server = await startVerdict({ acme: casesTenant() }, { databaseUrl });
  onTestFinished(server.close);
  const { api } = server;
  const reason = async (id) =>
    (await api.authorize({ credential: vouched(id), action: "cases:read" })).reason;

  expect(await reason("ann")).toBe("granted");
  for (const id of ["bob", "robert", "cy"]) {
    expect(await reason(id)).toBe("principal_disabled");
  }
  const status = await api.getDirectoryStatus({ source: "hr" });
  expect(status).toMatchObject({
    totalEntries: 2,
    disabledEntries: 1,
    removedEntries: 1,
    sources: [{ failure: "" }],
  });
  const same = [{ externalId: "e1", subject: "ann", roles: ["reviewer"] }];
  expect(await api.directorySync({ source: "hr", entries: same })).toMatchObject({ unchanged: 1 });
  await api.directorySync({ source: "new", entries: [{ externalId: "cy" }] });
  expect(await reason("cy")).toBe("granted");
});
