import { gzipSync } from "node:zlib";
import { afterAll, afterEach, expect, test } from "vitest";
import { casesTenant } from "../../support/cases.js";
import { ADMIN_TOKEN, bearer, clientOf, keyOf, vouched } from "../../support/clients.js";
import { ENCRYPTION_KEY, newDatabase } from "../../support/database.js";
import { field } from "../../support/envoy.js";
import { killSpawned, serve } from "../../support/process.js";
import { framed, send } from "../../support/raw-http.js";
import { ADA, head } from "./calls.js";

const KiB = 1024;
const MiB = 1024 * KiB;
const config = JSON.stringify({ tenants: { acme: casesTenant() } });
const { url } = await serve(["--config", config, "--database-url", await newDatabase()], {
  NODE_OPTIONS: "--max-old-space-size=256",
  VERDICT_ADMIN_TOKEN: ADMIN_TOKEN,
  VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY,
});
afterAll(killSpawned);

const api = clientOf(url, keyOf("gateway"));
const credential = vouched("ada@example.com");
// Node's HTTP/2 client resets its own stream when a reply finds it with over 10 MB still to write.
const call = (method, body, headers) =>
  send(url, { ...head(method, "gateway", headers, body.length < 10e6), body });
const codeOf = async (...request) => JSON.parse((await call(...request)).body).code;
const PROTO = { "content-type": "application/proto" };
const GRPC = { "content-type": "application/grpc" };
const emptyEntries = Buffer.alloc(64 * MiB - 16, field(4));
const bomb = gzipSync(emptyEntries);

afterEach(async () =>
  expect((await api.authorize({ credential, action: "cases:read" })).allowed).toBe(true),
);

test("the limits of a decision", async () => {
  expect(
    (await api.authorize({ credential: bearer("x".repeat(32 * KiB + 1)), action: "a" })).reason,
  ).toBe("token_too_large");
  expect((await fetch(`${url}/healthz`, { headers: { big: "x".repeat(65 * KiB) } })).status).toBe(
    431,
  );
  expect(await codeOf("Authorize", JSON.stringify(ADA).padEnd(MiB + 1))).toBe("resource_exhausted");
  for (const levels of [33, 400_000]) {
    const body = `${JSON.stringify(ADA).slice(0, -1)},"context":{"a":${"[".repeat(levels)}${"]".repeat(levels)}}}`;
    expect(await codeOf("Authorize", body)).toBe("invalid_argument");
  }
  const checks = Array(1001).fill({ action: "cases:read" });
  await expect(api.batchAuthorize({ credential, checks })).rejects.toThrow("1000");
});

test("many batches of empty checks at once", async () => {
  const body = `{"checks":[${"{},".repeat(100_000)}{}]}`;
  for (const code of await Promise.all(
    Array.from({ length: 12 }, () => codeOf("BatchAuthorize", body)),
  )) {
    expect(["invalid_argument", "resource_exhausted"]).toContain(code);
  }
});

test("the limits of the directory", async () => {
  expect(await codeOf("DirectorySync", Buffer.alloc(64 * MiB + 1), PROTO)).toBe(
    "resource_exhausted",
  );
  const large = [
    { externalId: "x".repeat(KiB + 1) },
    { externalId: "a", attributes: { a: "x".repeat(256 * KiB) } },
  ];
  const bad = await api.directorySync({ entries: [...large, ...Array(1500).fill({})] });
  expect([bad.added, bad.errors.length, bad.errors[1].index]).toEqual([0, 1000, 1]);
  const entries = Array.from({ length: 1100 }, (_, i) => ({ externalId: `u${i}` }));
  expect((await api.directorySync({ entries, dryRun: true })).changes).toHaveLength(1000);
  await api.directorySync({ entries });
  const page = await api.listDirectoryEntries({ pageSize: 1000 });
  expect([page.entries.length, page.nextPageToken !== ""]).toEqual([1000, true]);
});

test("64 MiB of empty entries is refused, however it is sent", async () => {
  expect(await codeOf("DirectorySync", emptyEntries, PROTO)).toBe("resource_exhausted");
  expect(await codeOf("DirectorySync", bomb, { ...PROTO, "content-encoding": "gzip" })).toBe(
    "resource_exhausted",
  );
  const json = `{"entries":[${"{},".repeat(20 * MiB)}{}]}`;
  expect(await codeOf("DirectorySync", json)).toBe("resource_exhausted");
  expect((await call("/t/acme/scim/v2/Users", json)).status).toBe(429);
  for (const [method, body] of [
    ["DirectorySync", Buffer.concat([framed(bomb, 1), framed(Buffer.alloc(0))])],
    ["StreamDirectorySync", framed(bomb, 1)],
  ]) {
    expect(
      (await call(method, body, { ...GRPC, "grpc-encoding": "gzip" })).headers["grpc-status"],
    ).toBe("8");
  }
});

test.each([0.5, 1, 8])("%s MiB of empty entries is served or refused", async (size) => {
  const { status, body } = await call("DirectorySync", emptyEntries.subarray(0, size * MiB), PROTO);
  if (status !== 200) {
    expect(JSON.parse(body).message).toContain("Once decoded");
  }
});

test("a configuration of empty values is refused", async () => {
  const value = `tenants: [${"{},".repeat(MiB)}]`;
  await expect(api.applyConfig({ source: { case: "document", value } })).rejects.toThrow(
    "Once decoded",
  );
});

test("compression bombs at once", async () => {
  const large = Buffer.concat(Array(15).fill(bomb));
  const calls = ["Authorize", "DirectorySync"].flatMap((method) =>
    Array.from({ length: 12 }, () =>
      codeOf(method, large, { ...PROTO, "content-encoding": "gzip" }),
    ),
  );
  expect(new Set(await Promise.all(calls))).toEqual(new Set(["resource_exhausted"]));
  // All of the memory has been given back.
  const spaces = gzipSync("{}".padEnd(64 * MiB));
  expect(
    (await call("DirectorySync", spaces, { "content-encoding": "gzip" })).body.toString(),
  ).not.toContain("256 MiB");
});
