// The contract that every replicated collection keeps. Its cases are in `collection-cases.js`.

import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { createLog } from "../../src/platform/log.js";
import { Metrics } from "../../src/platform/metrics.js";
import { selectChangesSince } from "../../src/store/revisions.js";
import {
  closeCollections,
  expireCollections,
  loadSnapshot,
} from "../../src/tenants/load-snapshot.js";
import { COLLECTIONS } from "../../src/tenants/snapshot.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";
import { CASES, edgeClient } from "./collection-cases.js";

const NAMES = Object.keys(COLLECTIONS);

let server;
let context;
let tenants = 0;
beforeAll(async () => {
  server = await startVerdict();
  const { store } = server.core;
  context = { store, publicUrl: server.url, log: createLog("silent"), metrics: new Metrics() };
});
afterEach(() => vi.restoreAllMocks());
afterAll(() => server.close());

/** A tenant of its own. `configure` replaces the keys that it is given, and keeps the rest. */
async function newTenant() {
  const id = `t${++tenants}`;
  const config = { tokens: { algorithm: "ES256" }, ...edgeClient(id, "agent") };
  const configure = (keys) => server.apply({ [id]: Object.assign(config, keys) });
  await configure();
  const admin = new Proxy(server.admin, {
    get: (client, method) => (request) => client[method]({ tenant: id, ...request }),
  });
  return { id, server, admin, configure };
}

/** Loads a snapshot apart from the server's own, and puts it in force. */
async function load(t, known) {
  const { snapshot, commit } = await loadSnapshot(context, t.id, known);
  commit();
  onTestFinished(() => closeCollections(snapshot));
  return snapshot;
}

/** A load in which every collection is read, and whose transaction then fails. */
async function failLoad(t, known) {
  const read = (work) => context.store.read(work).then(() => Promise.reject(new Error("cut off")));
  const failing = { ...context, store: { box: context.store.box, read } };
  await expect(loadSnapshot(failing, t.id, known)).rejects.toThrow("cut off");
}

const viewsOf = (snapshot) =>
  Object.fromEntries(NAMES.map((name) => [name, CASES[name].view(snapshot[name])]));

/** Runs `work`, and returns its result with the method that it called on each collection. */
async function watchLoading(work) {
  const called = {};
  const spies = Object.entries(COLLECTIONS).flatMap(([name, collection]) =>
    ["load", "update"]
      .filter((method) => collection[method])
      .map((method) => [name, method, vi.spyOn(collection, method)]),
  );
  const result = await work();
  for (const [name, method, spy] of spies) {
    // The server's own replica loads too, with another log.
    if (spy.mock.calls.some(([{ log }]) => log === context.log)) {
      called[name] = method;
    }
    spy.mockRestore();
  }
  return [result, called];
}

test("every collection has a case, and every one that expires has an expired row", () => {
  expect(Object.keys(CASES).sort()).toEqual(NAMES.toSorted());
  for (const name of NAMES) {
    expect(CASES[name].writes.length, name).toBeGreaterThan(0);
    expect("writeExpired" in CASES[name], name).toBe("expire" in COLLECTIONS[name]);
  }
});

describe.each(NAMES)("%s", (name) => {
  const { view, writes, writeExpired } = CASES[name] ?? {};

  test("after each write it equals a fresh load, and what is untouched is reused", async () => {
    const t = await newTenant();
    let known = await load(t);
    for (const write of writes) {
      const before = view(known[name]);
      await write(t);
      const { kinds } = await selectChangesSince(context.store.db, t.id, known);
      const [next, called] = await watchLoading(() => load(t, known));
      expect(view(next[name])).not.toEqual(before);
      expect(viewsOf(next)).toEqual(viewsOf(await load(t)));

      const touched = NAMES.filter((each) => CASES[each].follows.some((kind) => kinds.has(kind)));
      expect(Object.keys(called)).toEqual(touched);
      for (const other of NAMES.filter((each) => !touched.includes(each))) {
        expect(next[other], other).toBe(known[other]);
      }
      if (COLLECTIONS[name].update && COLLECTIONS[name].kinds.some((kind) => kinds.has(kind))) {
        expect(called[name]).toBe("update");
      }
      known = next;
    }
  });

  test("a load that fails or is discarded changes nothing, then or later", async () => {
    const t = await newTenant();
    const known = await load(t);
    const before = viewsOf(known);
    for (const write of writes) {
      await write(t);
      await failLoad(t, known);
      const pending = await loadSnapshot(context, t.id, known);
      expect(viewsOf(known)).toEqual(before);
      pending.discard();
      expect(viewsOf(known)).toEqual(before);
    }
    expect(viewsOf(await load(t, known))).toEqual(viewsOf(await load(t)));
  });

  test("nothing of it survives from a history that the database does not have", async () => {
    const [lost, restored] = [await newTenant(), await newTenant()];
    await writes[0](lost);
    const known = await load(lost);
    const [next, called] = await watchLoading(() => load(restored, known));
    expect(called[name]).toBe("load");
    expect(viewsOf(next)).toEqual(viewsOf(await load(restored)));
  });

  if (writeExpired) {
    test("expiry drops the expired row alone, from memory and from the database", async () => {
      const t = await newTenant();
      for (const write of writes) {
        await write(t);
      }
      const live = view((await load(t))[name]);
      await server.core.writer.write(t.id, writeExpired);
      const known = await load(t);
      expect(view(known[name])).not.toEqual(live);
      await expireCollections(context.store.db, [known], new Date());
      expect(view(known[name])).toEqual(live);
      expect(view((await load(t))[name])).toEqual(live);
    });
  }
});

test("a verifier is kept while its provider is the same, and closed once it is not", async () => {
  const t = await newTenant();
  const { provider } = await newSigner("ES256");
  const [stays, goes] = [
    provider(),
    provider({ issuer: "https://other.example.com", realm: "other" }),
  ];
  await t.configure({ providers: { stays, goes } });
  const known = await load(t);
  const verifierIn = ({ providers }, name) => providers.get(name).verifier;
  const watchClose = (snapshot, name) => vi.spyOn(verifierIn(snapshot, name), "close");
  const [kept, replaced] = [watchClose(known, "stays"), watchClose(known, "goes")];

  await t.configure({ providers: { stays, goes: { ...goes, audiences: ["new"] } } });
  const pending = await loadSnapshot(context, t.id, known);
  const abandoned = watchClose(pending.snapshot, "goes");
  pending.discard();
  expect(abandoned).toHaveBeenCalledOnce();
  expect(replaced).not.toHaveBeenCalled();

  const next = await load(t, known);
  expect(replaced).toHaveBeenCalledOnce();
  expect(verifierIn(next, "stays")).toBe(verifierIn(known, "stays"));
  expect(kept).not.toHaveBeenCalled();
});
