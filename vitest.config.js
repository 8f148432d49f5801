import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { LongFilesFirst } from "./test/support/long-files-first.js";
import { WORKER_FLAGS } from "./test/support/v8-flags.js";

/** The runs that break real processes under load. The tests of their checker are quick. */
const FAULT_RUNS = "test/faults/!(history).test.js";
const FAULT_ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1);

const DIST = fileURLToPath(new URL("dist", import.meta.url));

/**
 * A test's imports of src/ and gen/ are served from the build, which Node runs as it is. That is
 * quicker than Vitest's own loader, but `vi.mock` cannot reach into it.
 */
const alias = [{ find: /^(?:\.\.\/)+(?=(?:src|gen)\/)/, replacement: `${DIST}/` }];

const shared = {
  alias,
  server: { deps: { external: [/\/dist\/(src|gen)\//] } },
  globalSetup: "test/support/global-setup.js",
  testTimeout: 60_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    // One more than two cores can run, since some files mostly wait.
    maxWorkers: 3,
    forceRerunTriggers: ["**/src/**", "**/gen/**"],
    sequence: { sequencer: LongFilesFirst },
    projects: [
      {
        test: {
          ...shared,
          name: "unit",
          include: ["test/**/*.test.js"],
          exclude: ["test/interop/**", FAULT_RUNS],
          // Each worker runs many files, so it loads and compiles the server only once.
          isolate: false,
          setupFiles: "test/support/file-setup.js",
          execArgv: WORKER_FLAGS,
        },
      },
      {
        test: {
          ...shared,
          name: "faults",
          include: [FAULT_RUNS],
          testTimeout: 120_000 * FAULT_ROUNDS,
        },
      },
      { test: { ...shared, name: "interop", include: ["test/interop/**/*.test.js"] } },
    ],
  },
});
