import { execFile } from "node:child_process";
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { casesTenant } from "../support/cases.js";
import { keyOf } from "../support/clients.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";

const inPackage = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const signer = await newSigner();
const token = await signer.sign({ sub: "sam", groups: ["case-submitters"] });
// Someone else's project: it depends on the package, and has no protos.
const project = mkdtempSync(join(tmpdir(), "verdict-client-"));
let verdict;

function run(command, args, more) {
  const env = {
    PATH: process.env.PATH,
    HOME: project,
    TOKEN: token,
    VERDICT_KEY: keyOf("gateway"),
    ...more,
  };
  return new Promise((resolve) => {
    execFile(command, args, { cwd: project, env }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
  });
}

beforeAll(async () => {
  verdict = await startVerdict({ acme: casesTenant(signer.provider()) });
  mkdirSync(join(project, "node_modules"));
  symlinkSync(inPackage(""), join(project, "node_modules/verdict-authz"));
  symlinkSync(inPackage("node_modules/@types"), join(project, "node_modules/@types"));
  writeFileSync(join(project, "package.json"), '{"type": "module"}');
  copyFileSync(inPackage("examples/typescript/authorize.ts"), join(project, "authorize.ts"));
  const options = "--strict --skipLibCheck --module nodenext --target es2023 --types node".split(
    " ",
  );
  expect(await run(inPackage("node_modules/.bin/tsc"), [...options, "authorize.ts"])).toMatchObject(
    { code: 0 },
  );
});
afterAll(() => {
  rmSync(project, { recursive: true });
  return verdict?.close();
});

const python = inPackage("examples/python/authorize.py");

describe.each([
  [
    "Python",
    (owner, env) => run("/usr/bin/python3", ["-B", python, new URL(verdict.url).host, owner], env),
  ],
  ["TypeScript", (owner, env) => run(process.execPath, ["authorize.js", verdict.url, owner], env)],
])("the %s example", (_, authorize) => {
  test("is allowed its own case, and denied another's", async () => {
    expect(await authorize("sam")).toMatchObject({ code: 0, stdout: "allowed sam granted\n" });
    expect(await authorize("rae")).toMatchObject({ code: 1, stdout: "denied sam no_grant\n" });
  });

  test("fails with a wrong key", async () => {
    const failure = { code: 1, stdout: "", stderr: expect.stringMatching(/unauthenticated/i) };
    expect(await authorize("sam", { VERDICT_KEY: keyOf("nobody") })).toMatchObject(failure);
  });
});

describe.each(["grpc-v1", "grpc-v1alpha"])("buf curl, by %s reflection", (version) => {
  async function curl(path, ...args) {
    const options = [
      "--protocol",
      "grpc",
      "--http2-prior-knowledge",
      "--reflect-protocol",
      version,
    ];
    const result = await run(inPackage("node_modules/.bin/buf"), [
      "curl",
      ...options,
      ...args,
      verdict.url + path,
    ]);
    expect(result).toMatchObject({ code: 0, stderr: "" });
    return result.stdout;
  }

  test("lists the methods", async () => {
    expect((await curl("", "--list-methods")).split("\n")).toEqual(
      expect.arrayContaining([
        "verdict.v1.AuthService/Authorize",
        "verdict.v1.AdminService/ApplyConfig",
        "envoy.service.auth.v3.Authorization/Check",
      ]),
    );
  });

  test("calls Authorize", async () => {
    const data = JSON.stringify({ credential: { token }, action: "cases:submit" });
    const key = `Authorization: Bearer ${keyOf("gateway")}`;
    const answer = await curl("/verdict.v1.AuthService/Authorize", "-H", key, "-d", data);
    expect(JSON.parse(answer)).toMatchObject({ allowed: true, subject: "sam" });
  });

  test("checks health with no key", async () => {
    expect(JSON.parse(await curl("/grpc.health.v1.Health/Check"))).toEqual({ status: "SERVING" });
  });
});
