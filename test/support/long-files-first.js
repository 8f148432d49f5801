import { BaseSequencer } from "vitest/node";

/** The files that take longest, in that order. */
const LONG_FILES = [
  "test/model/histories.test.js",
  "test/release/opening.test.js",
  "test/cli/command.test.js",
  "test/server/survival/overload.test.js",
  "test/e2e/token-storage.test.js",
  "test/server/survival/limits.test.js",
  "test/e2e/replicas.test.js",
  "test/release/check.test.js",
  "test/cli/watch.test.js",
  "test/cli/remote.test.js",
  "test/cli/strict.test.js",
];

function rankOf({ moduleId }) {
  const index = LONG_FILES.findIndex((file) => moduleId.endsWith(file));
  return index === -1 ? LONG_FILES.length : index;
}

/**
 * Starts the long files first, so that a run does not end with one of them alone on one core.
 * Vitest does that only from the times of an earlier run, which a fresh clone does not have.
 */
export class LongFilesFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return sorted.sort((a, b) => rankOf(a) - rankOf(b));
  }
}
