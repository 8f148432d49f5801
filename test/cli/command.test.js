import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { newCertificate } from "../support/certificate.js";
import { ADMIN_TOKEN, clientOf } from "../support/clients.js";
import { ENCRYPTION_KEY, newDatabase } from "../support/database.js";
import { freePort } from "../support/postgres.js";
import { killSpawned, serve, spawnVerdict } from "../support/process.js";

const folder = mkdtempSync(join(tmpdir(), "verdict-cli-"));
const file = (name, text) => {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
};
afterAll(async () => {
  await killSpawned();
  rmSync(folder, { recursive: true });
});

const SERVE = ["serve", "--listen", "127.0.0.1:0", "--data-dir", join(folder, "data")];
const down = ["--database-url", `postgres://user:hunter2@127.0.0.1:${await freePort()}/none`];
const tls = (cert, key) => [...SERVE, "--tls-cert", cert, "--tls-key", key];
const cert = file("cert.pem", newCertificate().cert);

test.each([
  ["a bad address", ["serve", "--listen", "7700"], /HOST:PORT/],
  [
    "a misspelt key",
    [...SERVE, "--config", file("a.yaml", "tenants:\n  a:\n    rolez: {}\n")],
    /a\.yaml:3.*roles/s,
  ],
  ["half of TLS", [...SERVE, "--tls-cert", cert], /go together/],
  ["a certificate that is not one", tls(file("junk.pem", "junk"), cert), /--tls-cert.*junk\.pem/],
  [
    "another certificate's key",
    tls(cert, file("key.pem", newCertificate().key)),
    /--tls-key.*key\.pem/,
  ],
  ["no encryption key", [...SERVE, ...down], /VERDICT_ENCRYPTION_KEY is required/],
  [
    "a database that is down",
    [...SERVE, ...down],
    /database is unavailable/,
    { VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY },
  ],
  [
    "a demo beyond loopback",
    ["demo", "--listen", "0.0.0.0:0", "--data-dir", folder],
    /only on loopback/,
  ],
  [
    "a demo on other data",
    ["demo", "--listen", "127.0.0.1:0", "--data-dir", folder],
    /not the demo's/,
  ],
])("%s is explained, with no stack trace", async (_, args, message, env = {}) => {
  const { code, stdout, stderr } = await spawnVerdict(args, env).exited;
  expect(stderr).toMatch(message);
  expect(stdout + stderr).not.toMatch(/^\s+at |hunter2/m);
  expect(code).toBe(1);
});

test("flags outrank variables, secrets come from files, and plain serve has no demo tenant", async () => {
  const server = await serve(
    ["--database-url", await newDatabase(), "--config", '{"tenants":{"flag":{}}}'],
    {
      VERDICT_CONFIG: '{"tenants":{"variable":{}}}',
      VERDICT_ADMIN_TOKEN_FILE: file("admin", `${ADMIN_TOKEN}\n`),
      VERDICT_ENCRYPTION_KEY_FILE: file("key", ENCRYPTION_KEY),
    },
  );
  const admin = clientOf(server.url, ADMIN_TOKEN);
  expect((await admin.getConfig({ tenant: "flag" })).revision).toBe(1n);
  for (const tenant of ["variable", "acme"]) {
    await expect(admin.getConfig({ tenant })).rejects.toThrow("not_found");
  }
});

test("the demo's curl lines give an allow, a deny and an exchange", async () => {
  const demo = spawnVerdict([
    "demo",
    "--listen",
    "127.0.0.1:0",
    "--data-dir",
    join(folder, "demo-data"),
  ]);
  const [guide] = await demo.prints(/.*Ctrl-C/s);
  const replies = [];
  for (const [line, url, data] of guide.matchAll(/^curl .*? (http\S+) .* -d '(.*)'$/gm)) {
    const headers = [...line.matchAll(/-H '(.+?): (.+?)'/g)].map((found) => found.slice(1));
    const [substitution, tokenUrl] = /'"\$\(curl -s (\S+)\)"'/.exec(data);
    const body = data.replace(substitution, await (await fetch(tokenUrl)).text());
    replies.push(await (await fetch(url, { method: "POST", headers, body })).json());
  }
  expect(replies).toMatchObject([
    { allowed: true },
    { allowed: false, reason: "no_grant" },
    { tokenType: "Bearer" },
  ]);
  expect((await demo.stop("SIGINT")).code).toBe(0);
  const real = await spawnVerdict([
    "serve",
    "--listen",
    "127.0.0.1:0",
    "--data-dir",
    join(folder, "demo-data"),
  ]).exited;
  expect(real).toMatchObject({ code: 1, stderr: expect.stringContaining("holds the demo's data") });
});
