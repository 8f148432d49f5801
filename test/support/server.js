// A whole server inside the test's process, on PostgreSQL.

import { parseConfig } from "../../src/config/load.js";
import { createLog } from "../../src/platform/log.js";
import { startServer } from "../../src/server/server.js";
import { DEFAULTS } from "../../src/server/settings.js";
import { ADMIN_TOKEN, clientOf, keyOf } from "./clients.js";
import { ENCRYPTION_KEY, newMigratedDatabase } from "./database.js";

/**
 * `tenants` is as in a configuration file. `settings` are the server's; give `databaseUrl` to add a
 * replica to another server's database. `api` calls with the key of the client `gateway`, and
 * `admin` with the admin token.
 */
export async function startVerdict(tenants, settings = {}) {
  const logs = [];
  const databaseUrl = settings.databaseUrl ?? (await newMigratedDatabase());
  const server = await startServer(
    {
      ...DEFAULTS,
      port: 0,
      adminToken: ADMIN_TOKEN,
      encryptionKey: ENCRYPTION_KEY,
      config: tenants && parseConfig(JSON.stringify({ tenants }), "test"),
      ...settings,
      databaseUrl,
    },
    createLog("debug", { write: (line) => logs.push(JSON.parse(line)) }),
  );
  const admin = clientOf(server.url, ADMIN_TOKEN);
  return {
    ...server,
    async close() {
      await server.close();
      // Node's own metrics are never stopped, and would keep the whole server in memory.
      server.core.metrics.registry.clear();
    },
    databaseUrl,
    logs,
    admin,
    api: clientOf(server.url, keyOf("gateway")),
    as: (key) => clientOf(server.url, key),
    apply: (tenants, more) =>
      admin.applyConfig({
        source: { case: "document", value: JSON.stringify({ tenants }) },
        ...more,
      }),
    /** The value of one sample, such as `verdict_audit_dropped_total`, or 0 when there is none. */
    async metric(sample) {
      const lines = (await (await fetch(`${server.url}/metrics`)).text()).split("\n");
      return Number(lines.find((line) => line.startsWith(`${sample} `))?.slice(sample.length) ?? 0);
    },
  };
}
