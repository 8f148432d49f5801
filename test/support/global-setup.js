// Runs once before the tests. It brings dist/ up to date, so that no test meets a stale build, and
// starts one PostgreSQL for the whole run. Each test server gets a database of its own in it.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startPostgres } from "./postgres.js";

/** No test cuts the power, so nothing has to reach the disk. */
const POSTGRES_SETTINGS = {
  fsync: "off",
  full_page_writes: "off",
  wal_level: "minimal",
  max_wal_senders: 0,
};

function build() {
  execFileSync(process.execPath, ["scripts/setup.js"], { stdio: "inherit" });
}

/** Makes a database that has the whole schema and no data, and returns its name. */
async function createTemplate(postgres) {
  // Imported only now, since they come from the build.
  const { createLog } = await import("../../dist/src/platform/log.js");
  const { migrate } = await import("../../dist/src/store/migrate.js");
  const { openPostgres } = await import("../../dist/src/store/postgres.js");
  const url = await postgres.createDatabase();
  const backend = openPostgres(url, createLog("error"));
  await migrate(backend.untimedDb).finally(() => backend.close());
  return new URL(url).pathname.slice(1);
}

export default async function setup(project) {
  build();
  project.onTestsRerun(build);
  const postgres = await startPostgres(POSTGRES_SETTINGS);
  project.provide("postgresUrl", await postgres.createDatabase());
  project.provide("migratedTemplate", await createTemplate(postgres));
  const scratchFolder = mkdtempSync(join(tmpdir(), "verdict-run-"));
  project.provide("scratchFolder", scratchFolder);
  return async () => {
    rmSync(scratchFolder, { recursive: true });
    await postgres.stop();
  };
}
