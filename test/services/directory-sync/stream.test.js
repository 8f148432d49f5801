import { once } from "node:events";
import { connect, createServer } from "node:net";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { createVerdictClient } from "../../../src/client/index.js";
import { clientOf, keyOf } from "../../support/clients.js";
import { query } from "../../support/database.js";
import { useTenants } from "../../support/tenants.js";

const newTenant = useTenants();
const LONG_WAIT = { timeout: 10_000 };
const people = (from, length) => Array.from({ length }, (_, i) => ({ externalId: `u${from + i}` }));
const START = [{ sync: {} }, { entries: people(0, 1500) }];
async function* streamOf(messages, then) {
  yield* messages;
  if (then) {
    yield* await then();
  }
}
const total = async (t) => (await t.api.getDirectoryStatus({})).totalEntries;
const ended = (t) => t.server.logs.filter(({ method }) => method === "StreamDirectorySync").length;
const pause = () => new Promise((resolve) => setTimeout(resolve, 150));

function grpc(t, url = t.server.url) {
  const client = createVerdictClient({ url, key: keyOf(t.id) });
  onTestFinished(() => client.close());
  return client;
}

test("the messages make one sync, with errors counted from its start", async () => {
  const t = await newTenant();
  await t.sync([{ externalId: "gone" }]);
  const messages = [
    { sync: { removeUnlisted: true, entries: people(0, 2) } },
    { entries: people(2, 1500) },
    { entries: people(0, 1), last: true },
  ];
  const { result } = await grpc(t).streamDirectorySync(streamOf(messages));
  expect(result).toMatchObject({
    added: 1502,
    removed: 1,
    errors: [{ index: 1502 }],
    revision: 3n,
  });
  expect(await t.resolve({ sub: "gone" })).toBe("principal_disabled");
});

test.each([
  ["is empty", [], /ended before/],
  ["lacks last", START, /ended before/],
  ["goes on after last", [...START, { last: true }, {}], /after the last/],
  ["does not start with sync", [{ entries: people(0, 1), last: true }], /first message/],
  ["has sync twice", [...START, { sync: {}, last: true }], /first message/],
])("a stream that %s changes nothing", async (_, messages, cause) => {
  const t = await newTenant();
  await expect(grpc(t).streamDirectorySync(streamOf(messages))).rejects.toThrow(cause);
  expect(await total(t)).toBe(0);
});

test.each(["is cancelled", "loses its connection"])(
  "a stream that %s changes nothing",
  async (how) => {
    const t = await newTenant();
    const sockets = [];
    const relay = createServer((near) => {
      const far = connect(Number(new URL(t.server.url).port), "127.0.0.1");
      for (const socket of [near, far]) {
        sockets.push(socket.on("error", () => {}));
      }
      near.pipe(far).pipe(near);
    }).listen(0, "127.0.0.1");
    await once(relay, "listening");
    const cut = () => sockets.map((socket) => socket.destroy());
    onTestFinished(() => cut() && relay.close());
    const before = ended(t);
    const cancel = new AbortController();
    const messages = streamOf(START, async () => {
      await expect.poll(() => sockets[0]?.bytesRead, LONG_WAIT).toBeGreaterThan(1000);
      await pause();
      if (how === "is cancelled") {
        cancel.abort();
      } else {
        cut();
      }
      return [];
    });
    const client = grpc(t, `http://127.0.0.1:${relay.address().port}`);
    await expect(client.streamDirectorySync(messages, { signal: cancel.signal })).rejects.toThrow();
    await expect.poll(() => ended(t), LONG_WAIT).toBe(before + 1);
    expect(await total(t)).toBe(0);
  },
);

test("it needs the sync permission, in its own tenant and realm, to its end", async () => {
  const client = (name, permissions, more) => ({
    [name]: { secret: keyOf(name), permissions, ...more },
  });
  const clients = {
    ...client("asker", ["decide"]),
    ...client("feeder", ["sync"], { realm: "staff" }),
  };
  const [t, other] = [await newTenant({ clients }), await newTenant()];
  const send = (key, sync, then = () => [{ last: true }]) =>
    clientOf(t.server.url, key).streamDirectorySync(
      streamOf([{ sync, entries: people(0, 1) }], then),
    );
  await expect(send(undefined, {})).rejects.toThrow("unauthenticated");
  await expect(send(keyOf("asker"), {})).rejects.toThrow("permission_denied");
  await expect(send(keyOf("feeder"), { tenant: other.id })).rejects.toThrow("permission_denied");
  await expect(send(keyOf("feeder"), { realm: "default" })).rejects.toThrow("permission_denied");
  const revoking = async () => {
    await pause();
    await t.configure({ clients: client("asker", ["decide"]) });
    return [{ last: true }];
  };
  await expect(send(keyOf("feeder"), {}, revoking)).rejects.toThrow("unauthenticated");
  expect((await t.server.admin.getDirectoryStatus({ tenant: t.id })).totalEntries).toBe(0);
});

test("other writes go through while a sync is being sent, and while it is being stored", async () => {
  const t = await newTenant();
  await t.sync(people(0, 1));
  // Holding one of its rows stops the sync in the middle of its transaction.
  const holder = new pg.Client(t.server.databaseUrl);
  await holder.connect();
  onTestFinished(() => holder.end());
  const offboard = async (sub) => {
    await t.sync([{ externalId: sub, disabled: true }], { source: "urgent" });
    expect(await t.resolve({ sub })).toBe("principal_disabled");
  };
  await holder.query("begin");
  await holder.query("select from directory_entries where tenant = $1 for update", [t.id]);
  const syncing = grpc(t).streamDirectorySync(
    streamOf([{ sync: {} }, { entries: people(1, 1500) }], async () => {
      await offboard("eve");
      return [{ entries: [{ externalId: "u0", disabled: true }], last: true }];
    }),
  );
  const waiting =
    "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  await expect.poll(() => query(t.server.databaseUrl, waiting), LONG_WAIT).toHaveLength(1);
  await offboard("mal");
  expect(await total(t)).toBe(3);
  await holder.query("rollback");
  expect((await syncing).result).toMatchObject({ added: 1500, updated: 1 });
  expect(await t.resolve({ sub: "u0" })).toBe("principal_disabled");
});
