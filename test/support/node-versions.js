// The versions of Node that Verdict runs on. One that is not running the tests comes from the npm
// registry, into a folder that is on no PATH, so that it neither shadows `node` nor slows an
// ordinary install.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";

const VERSIONS = { 20: "20.19.6", 24: "24.23.0" };

export const NODE_MAJORS = Object.keys(VERSIONS);

/** The path of a `node` of this major version. */
export async function nodeBinary(major) {
  if (process.versions.node.startsWith(`${major}.`)) {
    return process.execPath;
  }
  const isAppleSilicon = process.platform === "darwin" && process.arch === "arm64";
  const name = `${isAppleSilicon ? "node-bin" : "node"}-${process.platform}-${process.arch}`;
  const cache = resolve("node_modules/.cache");
  const folder = join(cache, `node-${VERSIONS[major]}`);
  if (!existsSync(folder)) {
    mkdirSync(cache, { recursive: true });
    // Moved into place when whole, so that an interrupted download is not taken for a finished one.
    const draft = mkdtempSync(`${folder}-`);
    try {
      const flags = [
        "--prefix",
        draft,
        "--no-save",
        "--ignore-scripts",
        "--no-bin-links",
        "--no-audit",
      ];
      await promisify(execFile)("npm", ["install", ...flags, `${name}@${VERSIONS[major]}`]);
      renameSync(draft, folder);
    } finally {
      rmSync(draft, { recursive: true, force: true });
    }
  }
  return join(folder, "node_modules", name, "bin/node");
}
