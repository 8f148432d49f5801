import { defineConfig } from "vitest/config";

const shared = {
  globalSetup: "test/support/global-setup.js",
  testTimeout: 60_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...shared,
          name: "unit",
          include: ["test/**/*.test.js"],
          exclude: ["test/interop/**"],
        },
      },
      { test: { ...shared, name: "interop", include: ["test/interop/**/*.test.js"] } },
    ],
  },
});
