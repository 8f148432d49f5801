// How `--workers` starts. test/faults/workers.test.js has the long runs, which kill workers.
import { afterEach, expect, test } from "vitest";
import { ENCRYPTION_KEY, newDatabase } from "../support/database.js";
import { killSpawned, spawnVerdict } from "../support/process.js";

afterEach(killSpawned);

test("SIGTERM while workers are starting is a clean stop", async () => {
  const env = { VERDICT_DATABASE_URL: await newDatabase(), VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY };
  const command = spawnVerdict(["serve", "--workers", "2", "--listen", "127.0.0.1:0"], env);
  await command.prints(/a worker is ready/);
  expect(await command.stop()).toMatchObject({ code: 0, stderr: "" });
});

test("workers that cannot start end the command, and it says why", async () => {
  const flags = ["serve", "--workers", "2", "--listen", "127.0.0.1:0"];
  const keyless = { VERDICT_DATABASE_URL: await newDatabase() };
  const ends = await Promise.all(
    [{ VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY }, keyless].map(
      (env) => spawnVerdict(flags, env).exited,
    ),
  );
  expect(ends).toMatchObject([
    { code: 1, stderr: expect.stringContaining("--workers needs --database-url") },
    { code: 1, stderr: expect.stringContaining("VERDICT_ENCRYPTION_KEY is required") },
  ]);
});
