// How a pinned release's data is opened and asked. The script that records the release's answers
// uses this too.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gunzipSync } from "node:zlib";
import pg from "pg";

const FIXTURES = fileURLToPath(new URL("fixtures", import.meta.url));

export const ADMIN_TOKEN = "throwaway-admin-token-of-the-release-fixtures";
export const PUBLIC_URL = "https://verdict.example.com";
export const SITE = "https://app.example.com";

/** The embedded folder needs no key here: it holds its own. */
export const POSTGRES_KEY = Buffer.alloc(32, "throwaway").toString("base64");
export const SETTINGS = { port: 0, publicUrl: PUBLIC_URL, adminToken: ADMIN_TOKEN, console: true };

export const folderOf = (version) => join(FIXTURES, `v${version}`);

export const readJson = (folder, name) => JSON.parse(readFileSync(join(folder, name), "utf8"));

/** Each is `{version, commit, migrations, folder}`. */
export function pinnedReleases() {
  const folders = readdirSync(FIXTURES).map((name) => join(FIXTURES, name));
  return folders
    .filter((folder) => existsSync(join(folder, "release.json")))
    .map((folder) => ({ ...readJson(folder, "release.json"), folder }))
    .sort((a, b) => a.version - b.version);
}

export function migrationDigests(migrations) {
  const digestOf = (statements) =>
    createHash("sha256").update(JSON.stringify(statements)).digest("hex");
  return Object.fromEntries(
    Object.entries(migrations).map(([name, statements]) => [name, digestOf(statements)]),
  );
}

/**
 * Stops `Date`, and with it the embedded database's `now()`. Timers go on. It returns the function
 * that undoes it.
 */
export function stopClock(time) {
  const RealDate = Date;
  const now = () => Date.parse(time);
  globalThis.Date = new Proxy(RealDate, {
    construct: (_, given) => (given.length > 0 ? new RealDate(...given) : new RealDate(now())),
    get: (_, name) => (name === "now" ? now : RealDate[name]),
  });
  return () => {
    globalThis.Date = RealDate;
  };
}

/** Restores a dump into an empty database, whose `now()` is from then on always `time`. */
export async function restoreDump(url, dump, time) {
  // A schema that comes before pg_catalog in the search path can stand in for a built-in function.
  const searchPath = "search_path = public, stopped_clock, pg_catalog";
  // Left out: psql's own commands, and the empty search path that would bind column defaults to the
  // real clock.
  const statements = gunzipSync(dump)
    .toString()
    .replace(/^\\(un)?restrict .*$/gm, "")
    .replace(/^SELECT pg_catalog\.set_config\('search_path'.*$/m, "");
  const client = new pg.Client(url);
  await client.connect();
  try {
    await client.query(`
      create schema stopped_clock;
      create function stopped_clock.now() returns timestamptz stable return '${time}'::timestamptz;
      alter database ${client.database} set ${searchPath};
      set ${searchPath}`);
    await client.query(statements);
  } finally {
    await client.end();
  }
}

/** A Connect call as plain data, so that it can be stored and sent to any build. */
export function rpc(method, body, key = ADMIN_TOKEN) {
  return {
    method: "POST",
    path: `/verdict.v1.${method}`,
    headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
    body: JSON.stringify(body),
  };
}

export function scim(method, path, body) {
  return {
    method,
    path: `/t/acme/scim/v2${path}`,
    headers: { authorization: `Bearer ${ADMIN_TOKEN}`, "content-type": "application/scim+json" },
    body: JSON.stringify(body),
  };
}

export function form(path, fields, headers) {
  return {
    method: "POST",
    path,
    headers: { "content-type": "application/x-www-form-urlencoded", ...headers },
    body: new URLSearchParams(fields).toString(),
  };
}

export const scimPatch = (path, value) => ({
  schemas: ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
  Operations: [{ op: "replace", path, value }],
});

export const send = (url, { path, ...request }) =>
  fetch(url + path, { redirect: "manual", ...request });

/** The first cookie of that name that a response sets, as a `Cookie` header has it. */
export function cookieIn(response, name) {
  const line = response.headers.getSetCookie().find((each) => each.startsWith(`${name}=`));
  if (!line) {
    throw new Error(`No ${name} cookie came with status ${response.status}.`);
  }
  return line.split(";")[0];
}

/** The answer to a request: its status, its `x-auth-` headers and its JSON body. */
export async function ask(url, request) {
  const response = await send(url, request);
  const text = await response.text();
  const headers = Object.fromEntries(
    [...response.headers].filter(([name]) => name.startsWith("x-auth-")),
  );
  const answer = { status: response.status, headers };
  if (response.headers.get("content-type")?.includes("json")) {
    answer.body = JSON.parse(text);
  }
  return answer;
}

/** The body of the answer to a request that must succeed. */
export async function call(url, request) {
  const response = await send(url, request);
  const text = await response.text();
  if (!response.ok) {
    throw new Error(`${request.method} ${request.path} answered ${response.status}: ${text}`);
  }
  return text ? JSON.parse(text) : undefined;
}
