// Pins a release: has its own build write the fixtures that every later build is held to.
import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { folderOf, migrationDigests } from "../test/release/fixture.js";
import { buildOf, commitOf, importFrom } from "./release/build.js";
import { writeData } from "./release/data.js";
import { writeImage } from "./release/protos.js";
import { surfaceOf } from "./release/surface.js";

const USAGE = `Usage: npm run release:pin -- VERSION RELEASE

  VERSION  The number of the new folder in test/release/fixtures
  RELEASE  A commit, or the path of a built checkout

It needs PostgreSQL's own programs, which it finds with pg_config.`;

async function pin(version, release) {
  const folder = folderOf(version);
  if (existsSync(folder)) {
    throw new Error(
      `${folder} exists. A pinned release is never written again: give the next version.`,
    );
  }
  const build = buildOf(release);
  const commit = existsSync(release) ? commitOf("HEAD", build) : commitOf(release);

  // Made aside, so that a run that fails leaves no half of a release.
  const draft = mkdtempSync(join(tmpdir(), "verdict-pin-"));
  const writeJson = (name, value) =>
    writeFileSync(join(draft, name), `${JSON.stringify(value, null, 2)}\n`);
  try {
    await writeData(build, draft);
    writeImage(build, draft);
    writeJson("surface.json", await surfaceOf(build));
    const { MIGRATIONS } = await importFrom(build, "store/migrate.js");
    writeJson("release.json", { version, commit, migrations: migrationDigests(MIGRATIONS) });
    cpSync(draft, folder, { recursive: true });
  } finally {
    rmSync(draft, { recursive: true });
  }
  console.log(`Pinned ${commit} in ${folder}`);
}

const [version, release, ...rest] = process.argv.slice(2);
try {
  if (!/^[1-9]\d*$/.test(version) || !release || rest.length > 0) {
    throw new Error(USAGE);
  }
  await pin(Number(version), release);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
