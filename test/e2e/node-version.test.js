import { afterAll, expect, test } from "vitest";
import { ENCRYPTION_KEY, newMigratedDatabase } from "../support/database.js";
import { killSpawned, serve } from "../support/process.js";

/** scripts/on-node.js sets the variable. Without it, the server must match the test process. */
const MAJOR = process.env.EXPECTED_NODE_MAJOR ?? process.versions.node.split(".")[0];

afterAll(killSpawned);

test(`the tests and a server that they spawn run on Node ${MAJOR}`, async () => {
  const { url } = await serve(["--database-url", await newMigratedDatabase()], {
    VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY,
  });
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics).toContain(`nodejs_version_info{version="${process.version}"`);
  expect(process.versions.node.split(".")[0]).toBe(MAJOR);
});
