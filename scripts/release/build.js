// Finds or makes a built checkout of a release.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Not in node_modules/.cache: TypeScript cannot write declarations for a project that lies under node_modules. */
const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "verdict");

const isBuilt = (folder) => existsSync(join(folder, "dist/.built"));

/** The full id of a commit, in the repository that holds `folder`. */
export function commitOf(name, folder = ROOT) {
  const command = ["rev-parse", "--verify", "--quiet", "--end-of-options", `${name}^{commit}`];
  try {
    return execFileSync("git", command, { cwd: folder, encoding: "utf8" }).trim();
  } catch (cause) {
    throw new Error(
      `Git knows no commit "${name}" in ${folder}. In a shallow clone, run git fetch --unshallow, ` +
        "or give the path of a built checkout.",
      { cause },
    );
  }
}

/** `release` is a built checkout's path, or a commit, which is built once with its own lock file. It returns the folder. */
export function buildOf(release) {
  if (existsSync(release)) {
    if (!isBuilt(release)) {
      throw new Error(`${release} is not a built checkout. Run npm run build there.`);
    }
    return resolve(release);
  }

  const commit = commitOf(release);
  const folder = join(CACHE, commit);
  if (isBuilt(folder)) {
    return folder;
  }
  console.error(`Building ${release} in ${folder}`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const source = execFileSync("git", ["archive", commit], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync("tar", ["-x"], { cwd: folder, input: source });
  // Standard output is the caller's, which may be JSON.
  const there = { cwd: folder, stdio: ["ignore", 2, 2] };
  execFileSync(
    "npm",
    ["ci", "--include=dev", "--prefix", folder, "--no-audit", "--no-fund"],
    there,
  );
  execFileSync(process.execPath, ["scripts/setup.js"], there);
  return folder;
}

/** Imports one of a build's modules, such as `server/server.js`. */
export function importFrom(build, path) {
  const folder = join(build, "dist/src");
  // Release 1 calls this folder "base".
  const found = existsSync(join(folder, path)) ? path : path.replace(/^platform\//, "base/");
  return import(pathToFileURL(join(folder, found)).href);
}

/** Starts a build's server in this process. */
export async function startBuild(build, settings) {
  const { startServer } = await importFrom(build, "server/server.js");
  const { DEFAULTS } = await importFrom(build, "server/settings.js");
  const { createLog } = await importFrom(build, "platform/log.js");
  return startServer({ ...DEFAULTS, ...settings }, createLog("error"));
}
