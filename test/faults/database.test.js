import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { query } from "../support/database.js";
import { startPostgres } from "../support/postgres.js";
import { killSpawned } from "../support/process.js";
import { startRelay } from "../support/relay.js";
import { eventually, ROUNDS, startReplica, startReplicas } from "./rig.js";
import { newPerson, Workload } from "./workload.js";

const UNAVAILABLE = {
  error: "Unavailable",
  message: expect.stringContaining("The database is unavailable"),
};
const BY_SUBJECT = 1;

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterEach(killSpawned);
afterAll(() => postgres.stop());

/** Without min_revision, so that the replica has to catch up by itself. */
const denies = (load, replica, person) =>
  eventually(() => load.decide(replica, person)).toMatchObject({ allowed: false });

test("through a restart or a cut LISTEN connection, decisions go on and replicas catch up unaided", async () => {
  const url = await postgres.createDatabase();
  // Polling is too rare to help: only listening again can bring the news.
  const replicas = await startReplicas(2, url, [
    "--poll-interval",
    "3600000",
    "--max-staleness",
    "86400",
  ]);
  const listeners =
    "from pg_stat_activity where datname = current_database() and query like 'listen %'";
  const load = new Workload(replicas);
  load.history.mustAnswer = ["lookup"];
  await load.start();
  for (let round = 0; round < ROUNDS; round++) {
    await load.waitForProgress();
    await postgres.restart(async () => {
      for (const replica of replicas) {
        expect(await load.decide(replica)).toMatchObject({ allowed: true });
        expect(await load.exchange(replica)).toMatchObject(UNAVAILABLE);
        expect(await load.revoke(replica, await newPerson("refused"), BY_SUBJECT)).toMatchObject(
          UNAVAILABLE,
        );
        expect(await replica.readiness()).toBe("ok");
      }
      await load.waitForProgress(5, ["decide"]);
    });
    await load.waitForProgress();
    await load.pause();

    await eventually(() => query(url, `select ${listeners}`)).toHaveLength(2);
    await query(url, `select pg_terminate_backend(pid, 5000) ${listeners}`);
    for (const when of ["during", "after"]) {
      const person = await newPerson(`${when}-${round}`);
      await load.revoke(replicas[0], person, BY_SUBJECT);
      await denies(load, replicas[1], person);
    }
    await load.start();
  }
  await load.checkHistory();
});

test("while the database is frozen, a replica decides from memory until --max-staleness, then fails closed", async () => {
  const url = await postgres.createDatabase();
  const relay = await startRelay(url);
  const replicas = await Promise.all([
    startReplica(url),
    startReplica(relay.url),
    startReplica(relay.url, ["--max-staleness", "2"]),
  ]);
  const [direct, lenient, strict] = replicas;
  const load = new Workload(replicas);
  await load.start();
  for (let round = 0; round < ROUNDS; round++) {
    await load.waitForProgress();
    // A write that froze with the tenant locked would hold up the direct replica's until PostgreSQL
    // ends it.
    await load.pause();
    relay.freeze();
    const stuck = Promise.all([
      load.exchange(lenient),
      load.revoke(lenient, await newPerson("stuck"), BY_SUBJECT),
    ]);
    const person = await newPerson(`unheard-${round}`);
    const { revision } = await load.revoke(direct, person, BY_SUBJECT);
    expect(await load.decide(lenient, person, revision)).toMatchObject({ error: "Unavailable" });

    await eventually(strict.readiness).toBe("stale");
    expect((await load.decide(strict)).message).toContain("--max-staleness");
    expect(await strict.metric("verdict_staleness_seconds")).toBeGreaterThan(2);
    expect((await fetch(`${strict.url}/healthz`)).status).toBe(200);
    expect(await stuck).toMatchObject([UNAVAILABLE, UNAVAILABLE]);
    expect(await load.decide(lenient)).toMatchObject({ allowed: true });
    expect(await lenient.readiness()).toBe("ok");

    relay.thaw();
    for (const replica of replicas) {
      await denies(load, replica, person);
    }
    await eventually(strict.readiness).toBe("ok");
    await load.start();
  }
  await load.pause();
  await eventually(() => load.decide(strict)).toMatchObject({ allowed: true });
  await load.checkHistory();
});

test("a restored database is noticed, also after new writes have overtaken the lost revision", async () => {
  const replicas = await startReplicas(2, await postgres.createDatabase());
  const [awake, asleep] = replicas;
  const [kept, forgiven, later] = await Promise.all(["kept", "forgiven", "later"].map(newPerson));
  const reloads = (replica, cause) =>
    replica.metric(`verdict_reloads_total{tenant="acme",cause="${cause}"}`);
  // A restore takes back acknowledged writes, so the history that is checked starts after it.
  const before = new Workload(replicas);
  await before.revoke(awake, kept, BY_SUBJECT);
  await postgres.backUp();
  await eventually(() => before.revoke(awake, forgiven, BY_SUBJECT)).toMatchObject({ ok: true });
  const lost = await before.sync(awake);
  expect(await before.decide(asleep, forgiven, lost.revision)).toMatchObject({ allowed: false });

  process.kill(asleep.pid, "SIGSTOP");
  await postgres.restore();
  await eventually(() => reloads(awake, "database_went_back")).toBe(1);
  const load = new Workload(replicas);
  // At a revision that the sleeper believes it has.
  expect((await load.revoke(awake, later, BY_SUBJECT)).revision).toBeLessThan(lost.revision);
  await load.sync(awake);
  expect((await load.sync(awake)).revision).toBeGreaterThan(lost.revision);
  process.kill(asleep.pid, "SIGCONT");
  await eventually(() => reloads(asleep, "history_differs")).toBe(1);

  for (const replica of replicas) {
    await denies(before, replica, later);
    expect(await before.decide(replica, kept)).toMatchObject({ allowed: false });
    expect(await before.decide(replica, forgiven)).toMatchObject({ allowed: true });
    await replica.prints(/history differs/);
  }
  await load.checkHistory();
});
