import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Code } from "@connectrpc/connect";
import pg from "pg";
import { afterEach, expect, onTestFinished, test } from "vitest";
import { newDatabase, query } from "../support/database.js";
import { killSpawned } from "../support/process.js";
import { eventually, ROUNDS, seededRandom, startReplica, startReplicas } from "./rig.js";
import { OPERATIONS, Workload } from "./workload.js";

afterEach(killSpawned);

const STUCK_SYNCS = `select from pg_locks held join pg_locks wanted using (pid, database)
  where held.relation = 'directory_entries'::regclass and held.mode = 'RowExclusiveLock' and not wanted.granted
    and database = (select oid from pg_database where datname = current_database())`;

test("revocations hold on three replicas, and kill -9 loses nothing that was acknowledged", async () => {
  const databaseUrl = await newDatabase();
  const replicas = await startReplicas(3, databaseUrl);
  const load = new Workload(replicas);
  const random = seededRandom(10);
  load.history.mustAnswer = OPERATIONS;
  await load.start();
  await load.waitForProgress(8 * ROUNDS, ["revoke"]);
  load.history.mustAnswer = [];
  for (let round = 0; round < ROUNDS; round++) {
    const victim = replicas[random(3)];
    await sleep(random(200));
    await victim.stop("SIGKILL");
    await victim.start();
    await load.waitForProgress();
  }

  // With the audit table locked, a sync stops after it has written its entries, and an exchange
  // after it has signed.
  await load.pause();
  const blocker = new pg.Client(databaseUrl);
  await blocker.connect();
  await blocker.query("begin; lock table audit_events in exclusive mode");
  const [victim] = replicas.splice(random(3), 1);
  const calls = Promise.all([load.exchange(victim), load.sync(victim)]);
  await eventually(() => query(databaseUrl, STUCK_SYNCS)).toHaveLength(1);
  await victim.stop("SIGKILL");
  await blocker.end();
  expect(await calls).toMatchObject([{ error: "Disconnected" }, { error: "Disconnected" }]);
  await load.checkHistory();
});

test("the embedded database reopens after kill -9, with everything that was acknowledged", async () => {
  const folder = mkdtempSync(join(tmpdir(), "verdict-faults-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const replica = await startReplica(undefined, ["--data-dir", folder]);
  const load = new Workload([replica]);
  const random = seededRandom(11);
  for (let round = 0; round < ROUNDS; round++) {
    await load.start();
    await load.waitForProgress();
    await sleep(random(200));
    await replica.stop("SIGKILL");
    await load.pause();
    await replica.start();
  }
  await load.checkHistory();
});

/** Tries the other replica, once, when a connection fails or the answer is `unavailable`. */
function retrying(first, second) {
  const method =
    (_, name) =>
    (...call) =>
      first.api[name](...call).catch((error) =>
        error.cause?.code || error.code === Code.Unavailable
          ? second.api[name](...call)
          : Promise.reject(error),
      );
  return { api: new Proxy({}, { get: method }) };
}

test("a rolling restart fails no call from a client that retries", async () => {
  const [one, other] = await startReplicas(2, await newDatabase(), ["--drain-delay", "1"]);
  const load = new Workload([retrying(one, other), retrying(other, one)]);
  load.history.mustAnswer = [...OPERATIONS, "list"];
  await load.start();
  for (let round = 0; round < ROUNDS; round++) {
    for (const replica of [one, other]) {
      const exited = replica.stop();
      await eventually(replica.readiness).toBe("draining");
      expect(await exited).toMatchObject({ code: 0, stderr: "" });
      await replica.start();
      await load.waitForProgress(1);
    }
  }
  await load.checkHistory();
});
