// A fresh copy of a release's data, of either kind: `{settings, rows, discard}`. `rows` needs the
// server stopped.
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PGlite } from "@electric-sql/pglite";
import { newDatabase, query } from "../support/database.js";
import { unpackFolder } from "./archive.js";
import { POSTGRES_KEY, restoreDump } from "./fixture.js";

/** Every row, by table. */
async function rowsOf(select) {
  const tables = {};
  for (const { tablename } of await select(
    "select tablename from pg_tables where schemaname = 'public'",
  )) {
    const rows = await select(`select to_json(t) as row from public."${tablename}" t`);
    tables[tablename] = rows.map(({ row }) => row);
  }
  return tables;
}

export const STORES = {
  async postgres(folder, clock) {
    const databaseUrl = await newDatabase();
    await restoreDump(databaseUrl, readFileSync(join(folder, "postgres.sql.gz")), clock);
    return {
      settings: { databaseUrl, encryptionKey: POSTGRES_KEY },
      rows: () => rowsOf((text) => query(databaseUrl, text)),
      discard() {
        // The database goes with the run's PostgreSQL.
      },
    };
  },

  async embedded(folder) {
    const dataDir = mkdtempSync(join(tmpdir(), "verdict-release-"));
    unpackFolder(readFileSync(join(folder, "embedded.br")), dataDir);
    return {
      settings: { dataDir },
      async rows() {
        const pglite = await PGlite.create(join(dataDir, "pgdata"));
        return rowsOf(async (text) => (await pglite.query(text)).rows).finally(() =>
          pglite.close(),
        );
      },
      discard: () => rmSync(dataDir, { recursive: true }),
    };
  },
};
