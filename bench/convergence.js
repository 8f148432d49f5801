// How long after a revocation is acknowledged the last of three replicas denies, when no caller
// sends min_revision.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { createVerdictClient, tokenCredential } from "../dist/src/client/index.js";
import { startPostgres } from "../test/support/postgres.js";
import { killSpawned, serve } from "../test/support/process.js";
import { newSigner } from "../test/support/tokens.js";
import { percentile } from "./statistics.js";

const TARGET_MS = 50;
const REPLICAS = 3;
const WARM_UP_ROUNDS = 20;
const GIVE_UP_MS = 10_000;

const { values } = parseArgs({ options: { seconds: { type: "string", default: "15" } } });
const seconds = Number(values.seconds);
if (!(seconds > 0)) {
  throw new Error("--seconds must be a positive number.");
}

const signer = await newSigner("ES256");
const acme = {
  authorization: { type: "default_rbac" },
  providers: { corp: signer.provider() },
  roles: { reviewer: { scopes: ["cases:read"] } },
  assignments: [{ group: "case-reviewers", roles: ["reviewer"] }],
  clients: { gateway: { secret: randomUUID(), permissions: ["decide", "sync", "admin"] } },
};

/**
 * Milliseconds from the acknowledgement to the last replica's first denial, that call's own time
 * included.
 */
async function round(clients, n) {
  const subject = `person-${n}`;
  const credential = tokenCredential(
    await signer.sign({ sub: subject, groups: ["case-reviewers"] }),
  );
  const allows = async (client) =>
    (await client.authorize({ credential, action: "cases:read" })).allowed;
  if ((await Promise.all(clients.map(allows))).includes(false)) {
    throw new Error(`${subject} was denied too early.`);
  }

  const writer = clients[n % REPLICAS];
  if (n % 2) {
    await writer.admin.revokeSubject({ subject });
  } else {
    await writer.directorySync({ entries: [{ externalId: subject, disabled: true }] });
  }
  const acknowledged = performance.now();
  const untilDenied = async (client) => {
    while (await allows(client)) {
      if (performance.now() - acknowledged > GIVE_UP_MS) {
        throw new Error(`${subject} is still allowed.`);
      }
      await sleep(1);
    }
  };
  await Promise.all(clients.map(untilDenied));
  return performance.now() - acknowledged;
}

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => killSpawned().then(() => process.exit(1)));
}
const postgres = await startPostgres();
const clients = [];
try {
  const env = {
    VERDICT_DATABASE_URL: await postgres.createDatabase(),
    VERDICT_ENCRYPTION_KEY: Buffer.alloc(32, 1).toString("base64"),
  };
  for (let i = 0; i < REPLICAS; i++) {
    const { url } = await serve(["--config", JSON.stringify({ tenants: { acme } })], env);
    clients.push(createVerdictClient({ url, key: acme.clients.gateway.secret }));
  }
  for (let n = 0; n < WARM_UP_ROUNDS; n++) {
    await round(clients, n);
  }
  const times = [];
  const end = performance.now() + seconds * 1000;
  do {
    times.push(await round(clients, WARM_UP_ROUNDS + times.length));
  } while (performance.now() < end);

  const [p50, p99, most] = [0.5, 0.99, 1].map((share) => percentile(times, share));
  console.log(
    `${times.length} revocations, from the acknowledgement until all ${REPLICAS} replicas deny:`,
  );
  console.log(`p50 ${p50.toFixed(1)} ms, p99 ${p99.toFixed(1)} ms, longest ${most.toFixed(1)} ms`);
  console.log(`p99 under ${TARGET_MS} ms: ${p99 < TARGET_MS ? "met" : "MISSED"}`);
} finally {
  for (const client of clients) {
    client.close();
  }
  await killSpawned();
  await postgres.stop();
}
