// Verdict as it is deployed: the built command, PostgreSQL, a caller key, and the default decision
// log.
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { LOOPBACK } from "../../dist/src/cli/loadgen/socket.js";
import { ROOT } from "../../scripts/release/build.js";
import { freePort } from "../../test/support/postgres.js";
import { answersOk } from "../rig.js";
import { GROUP_OF_ROLE } from "../workload.js";

const TENANTS_PER_WRITE = 100;

export const TENANT = "bench";
export const ROLES = {
  submitter: { scopes: ["cases:submit"] },
  reviewer: { scopes: ["cases:read"] },
};
export const OWN_CASES = {
  name: "own-cases",
  effect: "allow",
  roles: ["submitter"],
  scopes: ["cases:read"],
  when: "resource.properties.owner == principal.subject",
};

/**
 * `settings` adds to the tenant's configuration, or replaces its top-level keys. `build` is a built
 * checkout.
 */
export async function startVerdict(rig, workload, settings = {}, flags = [], build = ROOT) {
  const adminToken = randomBytes(32).toString("base64url");
  const key = randomBytes(32).toString("base64url");
  const config = join(rig.makeFolder(), "verdict.json");
  writeFileSync(
    config,
    JSON.stringify({ tenants: { [TENANT]: { ...tenant(workload, key), ...settings } } }),
  );
  const database = await rig.createDatabase();
  const port = await freePort();
  const address = `${LOOPBACK}:${port}`;

  const server = await rig.startServer({
    name: "Verdict",
    command: [
      process.execPath,
      ...rig.nodeFlags,
      join(build, "dist/src/cli/main.js"),
      "serve",
      "--listen",
      address,
      "--config",
      config,
      "--database-url",
      database,
      ...flags,
    ],
    env: {
      VERDICT_ADMIN_TOKEN: adminToken,
      VERDICT_ENCRYPTION_KEY: randomBytes(32).toString("base64"),
    },
    isReady: () => answersOk(`http://${address}/readyz`),
  });
  return {
    ...server,
    port,
    key,
    adminToken,
    counters: () => counters(`http://${address}/metrics`),
    decisionRows: () => decisionRows(database),
  };
}

/** Copies of the tenant, without its client. */
export async function addTenants(server, workload, ids) {
  const copy = { ...tenant(workload), clients: {} };
  for (let at = 0; at < ids.length; at += TENANTS_PER_WRITE) {
    const tenants = Object.fromEntries(
      ids.slice(at, at + TENANTS_PER_WRITE).map((id) => [id, copy]),
    );
    await callAsAdmin(server, "AdminService/ApplyConfig", {
      document: JSON.stringify({ tenants }),
    });
  }
}

/** Puts each user in the directory, under an id that is not their subject. */
export async function listCallers(server, { users }) {
  const entries = users.map(({ index, subject, role }) => ({
    externalId: `employee-${index}`,
    subject,
    groups: ["staff", GROUP_OF_ROLE[role]],
  }));
  await callAsAdmin(server, "AuthService/DirectorySync", { tenant: TENANT, source: "hr", entries });
}

async function callAsAdmin({ port, adminToken }, method, request) {
  const response = await fetch(`http://${LOOPBACK}:${port}/verdict.v1.${method}`, {
    method: "POST",
    headers: { authorization: `Bearer ${adminToken}`, "content-type": "application/json" },
    body: JSON.stringify(request),
  });
  const text = await response.text();
  if (!response.ok) {
    throw new Error(`${method} answered ${response.status}: ${text}`);
  }
}

function tenant({ issuer, audience, jwks }, key) {
  return {
    authorization: { type: "default_rbac" },
    providers: { corp: { type: "jwt", issuer, audiences: [audience], jwks } },
    roles: ROLES,
    assignments: Object.entries(GROUP_OF_ROLE).map(([role, group]) => ({ group, roles: [role] })),
    rules: [OWN_CASES],
    clients: { gateway: { secret: key, permissions: ["decide", "exchange"] } },
  };
}

/** Counted since the start, but for `queued`. */
async function counters(url) {
  const response = await fetch(url, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) {
    throw new Error(`/metrics answered ${response.status}`);
  }
  const text = await response.text();
  const sample = (name) => new RegExp(`^verdict_${name} (\\S+)`, "m").exec(text)?.[1];
  const cache = (name, result) =>
    Number(sample(`cache_requests_total\\{cache="${name}",result="${result}"\\}`) ?? 0);
  return {
    tokenHits: cache("token", "hit"),
    tokenMisses: cache("token", "miss"),
    decisionHits: cache("decision", "hit"),
    decisionMisses: cache("decision", "miss"),
    dropped: Number(sample("audit_dropped_total")),
    queued: Number(sample("audit_queued")),
  };
}

async function decisionRows(database) {
  const client = new pg.Client(database);
  await client.connect();
  try {
    return Number(
      (await client.query("select count(*) from audit_events where type = 'decision'")).rows[0]
        .count,
    );
  } finally {
    await client.end();
  }
}
