import { afterAll, expect, onTestFinished, test } from "vitest";
import { createLog } from "../../src/platform/log.js";
import { MIGRATIONS, migrate } from "../../src/store/migrate.js";
import { openPostgres } from "../../src/store/postgres.js";
import { newEncryptionKey, SecretBox } from "../../src/store/secret-box.js";
import { casesTenant } from "../support/cases.js";
import { clientOf, keyOf } from "../support/clients.js";
import { ENCRYPTION_KEY, newDatabase, query } from "../support/database.js";
import { newEmbeddedFolder } from "../support/embedded.js";
import { killSpawned, serve } from "../support/process.js";
import { startVerdict } from "../support/server.js";
import { signer } from "../support/tenants.js";
import { tenantAt } from "../support/token-service.js";

afterAll(killSpawned);

const PUBLIC_URL = "https://verdict.example.com";
const tenants = { acme: casesTenant(signer.provider(), {}, "acme") };

async function start(args, env) {
  const server = await serve(args, { VERDICT_PUBLIC_URL: PUBLIC_URL, ...env });
  return tenantAt({ ...server, as: (key) => clientOf(server.url, key) }, "acme");
}

test("the encryption key changes across restarts, and a dump holds nothing usable", async () => {
  const url = await newDatabase();
  const next = newEncryptionKey();
  const withKey = (key, more) => ({
    VERDICT_DATABASE_URL: url,
    VERDICT_ENCRYPTION_KEY: key,
    ...more,
  });
  let t = await start(["--config", JSON.stringify({ tenants })], withKey(ENCRYPTION_KEY));
  const token = await t.issue();
  const { secret } = await t.api.createClient({ clientId: "app" });
  const rotated = await t.api.rotateClientSecret({ clientId: "app" });
  await t.grant(secret, "app");
  await t.server.stop();

  await expect(start([], withKey(next))).rejects.toThrow("VERDICT_ENCRYPTION_KEY is not the key");
  await (
    await start([], withKey(next, { VERDICT_ENCRYPTION_KEY_PREVIOUS: ENCRYPTION_KEY }))
  ).server.stop();
  await expect(start([], withKey(ENCRYPTION_KEY))).rejects.toThrow(
    "VERDICT_ENCRYPTION_KEY is not the key",
  );
  t = await start([], withKey(next));
  expect(await t.check(await t.issue(token))).toBe("valid");

  let dump = "";
  for (const { tablename } of await query(
    url,
    "select tablename from pg_tables where schemaname = current_schema()",
  )) {
    dump += (await query(url, `select t::text as line from ${tablename} t`))
      .map(({ line }) => line)
      .join("\n");
  }
  const [{ kid, sealed_private_key: sealed }] = await query(url, "select * from signing_keys");
  expect(dump).toContain(kid);
  const pem = new SecretBox(next).open(sealed, `signing-key/acme/${kid}`);
  for (const text of [
    secret,
    rotated.secret,
    keyOf("acme"),
    next,
    token.split(".")[2],
    "PRIVATE KEY",
    pem.split("\n")[12],
  ]) {
    expect(dump).not.toContain(text);
  }
  for (const { digest } of await query(
    url,
    "select digest from client_secrets where client_id = 'app'",
  )) {
    expect((await t.grant("app", digest)).status).toBe(401);
  }
});

test("keys and secrets in the first schema work after the upgrade", async () => {
  const source = await startVerdict(tenants, { publicUrl: PUBLIC_URL });
  const token = await tenantAt(source, "acme").issue().finally(source.close);
  const databaseUrl = await newDatabase();
  const backend = openPostgres(databaseUrl, createLog("silent"));
  await migrate(backend.untimedDb, { "0001-core": MIGRATIONS["0001-core"] }).finally(() =>
    backend.close(),
  );
  for (const table of ["meta", "tenants", "client_secrets", "signing_keys"]) {
    const [{ rows }] = await query(
      source.databaseUrl,
      `select json_agg(t)::text as rows from ${table} t`,
    );
    await query(
      databaseUrl,
      `insert into ${table} select * from json_populate_recordset(null::${table}, $1)`,
      [rows],
    );
  }
  const server = await startVerdict(undefined, { databaseUrl, publicUrl: PUBLIC_URL });
  onTestFinished(server.close);
  const t = tenantAt(server, "acme");
  expect(await t.check(await t.issue(token))).toBe("valid");
  expect(
    await query(
      databaseUrl,
      "select longest_life, signs_from = created_at as same from signing_keys",
    ),
  ).toEqual([{ longest_life: 86_400, same: true }]);
});

test("the token service runs on the embedded database", async () => {
  const dataDir = await newEmbeddedFolder();
  const server = await startVerdict(tenants, { databaseUrl: "", dataDir });
  onTestFinished(server.close);
  const t = tenantAt(server, "acme");
  await t.api.createClient({ clientId: "app", componentType: "agent" });
  const { secret } = await t.api.rotateClientSecret({ clientId: "app" });
  const { access_token: own } = await t.grant("app", secret);
  for (const _ of [1, 2]) {
    await server.as(secret).publishTrustCard({ jwks: { keys: [signer.jwk] } });
  }
  expect((await t.api.listClients({})).clients[1].secrets).toMatchObject([
    { lastUsedAt: expect.anything() },
    { expiresAt: expect.anything() },
  ]);
  await t.api.rotateSigningKey({});
  await t.api.revokeClient({ clientId: "app" });
  for (const _ of [1, 2]) {
    await t.api.revokeSubject({ subject: "bob" });
  }
  expect(await t.check(own)).toBe("token_revoked");
  expect(await t.check(await signer.sign({ sub: "bob", iat: undefined }))).toBe("token_revoked");
  await t.configure({ tokens: { keys: "ephemeral", ttl_seconds: 7200 } });
  for (const emergency of [false, true]) {
    await t.api.rotateSigningKey({ emergency });
  }
  expect(await t.check(await t.issue())).toBe("valid");
  expect(await t.kids()).toHaveLength(1);
});
