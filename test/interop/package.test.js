// The package as a user gets it: made from a clone of the committed tree, and installed outside the
// checkout.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { keyOf } from "../support/clients.js";
import { newDatabase } from "../support/database.js";
import { killSpawned, serve } from "../support/process.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const INSTALL_MS = 600_000;
const SHIPPED = [
  "README.md",
  "buf.yaml",
  "dist",
  "docs",
  "examples",
  "package.json",
  "proto",
  "verdict.schema.json",
];

const CONSUMER = `
import { type AuthorizationPlugin, createVerdictClient, subjectCredential } from "verdict-authz";

const [url = "", key = ""] = process.argv.slice(2);
const verdict = createVerdictClient({ url, key });
for (const action of ["cases:submit", "secrets:read"]) {
  const answer = await verdict.authorize({ credential: subjectCredential("ada@example.com"), action });
  // @ts-expect-error: were the types lost, this would be accepted.
  answer.allowed satisfies string;
  console.log(answer.allowed, answer.reason);
}
verdict.close();
export const plugin: AuthorizationPlugin = { authorize: () => false };
`;

const folder = mkdtempSync(join(tmpdir(), "verdict-package-"));
const clone = join(folder, "clone");

// The checkout's own tools must not stand in for any that the package fails to install.
const PATH = process.env.PATH.split(":").filter((each) => !each.includes("node_modules"));
const env = {
  ...process.env,
  PATH: PATH.join(":"),
  npm_config_audit: "false",
  npm_config_prefer_offline: "true",
};
const run = (cwd, command, ...args) => promisify(execFile)(command, args, { cwd, env });

beforeAll(() => run(folder, "git", "clone", "--quiet", ROOT, clone));
afterAll(async () => {
  await killSpawned();
  rmSync(folder, { recursive: true, force: true });
});

async function pack() {
  const { stdout, stderr } = await run(clone, "npm", "pack");
  expect(stderr.match(/^> npx tsc$/gm), "builds once").toHaveLength(1);
  return join(clone, stdout.trim().split("\n").at(-1));
}

describe.each([
  ["tarball", pack],
  ["git", () => `git+${pathToFileURL(clone)}`],
])("installed from a %s source", (name, source) => {
  const project = join(folder, name);
  const installed = join(project, "node_modules/verdict-authz");

  beforeAll(async () => {
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), '{"private": true, "type": "module"}');
    await run(project, "npm", "install", await source(), "@types/node@20");
  }, INSTALL_MS);

  test("it holds what is meant to ship, and nothing else", () => {
    const held = readdirSync(installed).filter((each) => each !== "node_modules");
    expect(held.sort()).toEqual(SHIPPED);
    expect(readdirSync(join(installed, "dist")).sort()).toEqual(["gen", "src"]);
  });

  test("verdict serve decides for a typed client", async () => {
    const config = JSON.stringify({
      tenants: {
        acme: {
          authorization: { type: "default_rbac" },
          assignments: [{ subject: "ada@example.com", scopes: ["cases:submit"] }],
          clients: { gateway: { secret: keyOf("gateway"), permissions: ["decide"] } },
        },
      },
    });
    // One installation tries each database's driver.
    const store =
      name === "git"
        ? ["--database-url", await newDatabase()]
        : ["--data-dir", join(project, "data")];
    const variables = { VERDICT_ENCRYPTION_KEY: Buffer.alloc(32, 1).toString("base64") };
    const server = await serve(
      ["--config", config, ...store],
      variables,
      join(project, "node_modules/.bin/verdict"),
    );

    writeFileSync(join(project, "consumer.ts"), CONSUMER);
    const options = ["--strict", "--module", "nodenext", "--target", "es2023", "--types", "node"];
    await run(project, join(ROOT, "node_modules/.bin/tsc"), ...options, "consumer.ts");
    const { stdout } = await run(
      project,
      process.execPath,
      "consumer.js",
      server.url,
      keyOf("gateway"),
    );
    expect(stdout).toBe("true granted\nfalse no_grant\n");
    expect((await server.stop()).code).toBe(0);
  });

  test("npx runs the command", async () => {
    const { version } = JSON.parse(readFileSync(join(installed, "package.json"), "utf8"));
    expect((await run(project, "npx", "--no", "--", "verdict", "--version")).stdout.trim()).toBe(
      version,
    );
  });
});
