// Today's server on a copy of a release's data, on the clock at which the release's answers were
// recorded.
import { readFileSync } from "node:fs";
import { Socket } from "node:net";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { afterAll, beforeAll, inject, vi } from "vitest";
import { createLog } from "../../src/platform/log.js";
import { startServer } from "../../src/server/server.js";
import { DEFAULTS } from "../../src/server/settings.js";
import { pinnedReleases, SETTINGS, stopClock } from "./fixture.js";
import { STORES } from "./stores.js";

/**
 * One for each release and kind of store. The record is
 * `{clock, document, credentials, scimIds, answers}`.
 */
export const FIXTURES = pinnedReleases().flatMap(({ version, folder }) =>
  Object.keys(STORES).map((kind) => {
    const record = JSON.parse(gunzipSync(readFileSync(join(folder, `${kind}.json.gz`))));
    return { version, kind, folder, record };
  }),
);

/**
 * The data names the port of a provider that is long gone. Whatever listens there today must not be
 * called.
 */
function connectOnlyTo(ports) {
  const { connect } = Socket.prototype;
  return vi.spyOn(Socket.prototype, "connect").mockImplementation(function (...given) {
    const [target] = given.flat();
    if (ports.has(Number(target.port ?? target))) {
      return connect.apply(this, given);
    }
    setImmediate(() => this.destroy(new Error("The provider is gone.")));
    return this;
  });
}

/** For one `describe`. The copy is made before its tests; they call `start`, which sets `url`. */
export function useFixture({ kind, folder, record }) {
  const ports = new Set([Number(new URL(inject("postgresUrl")).port)]);
  let server;
  let startClock;
  let connections;

  const opened = {
    async start() {
      const log = createLog("error");
      server = await startServer({ ...DEFAULTS, ...SETTINGS, ...opened.store.settings }, log);
      opened.url = server.url;
      opened.core = server.core;
      ports.add(Number(new URL(server.url).port));
    },
    stop: () => server?.close(),
  };

  beforeAll(async () => {
    startClock = stopClock(record.clock);
    connections = connectOnlyTo(ports);
    opened.store = await STORES[kind](folder, record.clock);
  });
  afterAll(async () => {
    await opened.stop();
    opened.store?.discard();
    connections.mockRestore();
    startClock();
  });
  return opened;
}
