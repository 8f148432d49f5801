// The protocol's side of a pinned release: an image of its .proto files, and `buf breaking` against that image.
import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { ROOT } from "./build.js";

const BUF = join(ROOT, "node_modules/.bin/buf");

const imageIn = (folder) => join(folder, "proto.binpb.gz");

export function writeImage(build, folder) {
  execFileSync(BUF, ["build", "--exclude-source-info", "--output", imageIn(folder)], {
    cwd: build,
  });
}

/** What buf objects to in a checkout's .proto files, a line each. */
export function protoBreaks(checkout, folder) {
  const { status, stdout, stderr, error } = spawnSync(
    BUF,
    ["breaking", "--against", imageIn(folder)],
    {
      cwd: checkout,
      encoding: "utf8",
    },
  );
  if (error) {
    throw error;
  }
  return status === 0 ? [] : `${stdout}${stderr}`.trim().split("\n");
}
