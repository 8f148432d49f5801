import { renameSync, symlinkSync } from "node:fs";
import { afterAll, expect, test } from "vitest";
import { ADMIN_TOKEN, clientOf } from "../support/clients.js";
import { ENCRYPTION_KEY, newDatabase } from "../support/database.js";
import { useFolder } from "../support/folder.js";
import { freePort } from "../support/postgres.js";
import { serve } from "../support/process.js";

const file = useFolder();
const servers = [];
afterAll(() => Promise.all(servers.map((server) => server.stop())));

async function watch(config, ...more) {
  const env = { VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY, VERDICT_ADMIN_TOKEN: ADMIN_TOKEN };
  const server = await serve(
    ["--database-url", await newDatabase(), "--config", config, "--watch", ...more],
    env,
  );
  servers.push(server);
  const role = async () =>
    (await clientOf(server.url, ADMIN_TOKEN).getConfig({ tenant: "a" })).config.tenants.a.roles.r;
  const becomes = (description) =>
    expect.poll(role, { timeout: 20_000 }).toMatchObject({ description });
  return { ...server, becomes };
}
const described = (description) => ({ tenants: { a: { roles: { r: { description } } } } });

test("--watch follows renames, swapped links and named files, and keeps the last good one", async () => {
  file("v1/c.json", described("one"));
  symlinkSync("v1", file("data"));
  symlinkSync("data/c.json", file("c.json"));
  const { becomes, prints } = await watch(file("c.json"));

  file("v2/c.json", described("two"));
  symlinkSync("v2", file("next"));
  renameSync(file("next"), file("data"));
  await becomes("two");

  renameSync(file("saved", described("${file:words}")), file("c.json"));
  await prints(/no such file.*kept the last good/);
  await becomes("two");
  file("words", "three");
  await becomes("three");

  file("roles.yaml", "roles: {r: {description: four}}");
  const block = { type: "default_rbac", role_to_scope_definitions_path: "roles.yaml" };
  file("c.json", { tenants: { a: { authorization_service: block } } });
  await becomes("four");
  file("roles.yaml", "roles: {r: {description: five}}");
  await becomes("five");
}, 60_000);

test("with workers, it outlives the first ones", async () => {
  // Port 0 would be chosen afresh once no worker holds it.
  const listen = `127.0.0.1:${await freePort()}`;
  const { becomes, logs } = await watch(
    file("w.json", described("one")),
    "--workers",
    "2",
    "--listen",
    listen,
  );
  const workers = () => logs().filter(({ msg }) => msg === "a worker is ready");
  // A worker's own line can reach the log after the supervisor's "listening".
  await expect.poll(workers, { timeout: 30_000 }).toHaveLength(2);
  for (const { pid } of workers()) {
    process.kill(pid, "SIGKILL");
  }
  file("w.json", described("two"));
  await expect
    .poll(() => logs().filter(({ msg }) => msg === "a worker is ready").length, { timeout: 30_000 })
    .toBe(4);
  await becomes("two");
}, 90_000);
