// Fails when a built checkout, by default this one, has dropped or changed a public name of any pinned release.
import { pinnedReleases, readJson } from "../test/release/fixture.js";
import { buildOf, ROOT } from "./release/build.js";
import { protoBreaks } from "./release/protos.js";
import { lostFacts, surfaceOf } from "./release/surface.js";

const build = buildOf(process.argv[2] ?? ROOT);
const releases = pinnedReleases();
if (releases.length === 0) {
  throw new Error("No release is pinned in test/release/fixtures.");
}

const surface = await surfaceOf(build);
for (const { commit, folder } of releases) {
  const released = readJson(folder, "surface.json");
  const breaks = [
    ...protoBreaks(build, folder).map((line) => `buf breaking: ${line}`),
    ...lostFacts(released, surface).map((fact) => `not true of this build: ${fact}`),
  ];
  const name = commit.slice(0, 7);
  if (breaks.length > 0) {
    console.error(
      `This build breaks programs that were written against ${name}:\n  ${breaks.join("\n  ")}`,
    );
    process.exitCode = 1;
  } else {
    console.log(
      `This build keeps the protocol of ${name}, and all ${released.length} facts about its public names.`,
    );
  }
}
