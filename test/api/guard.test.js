import { afterAll, describe, expect, test } from "vitest";
import { AdminService } from "../../gen/verdict/v1/admin_pb.js";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { casesTenant } from "../support/cases.js";
import { ADMIN_TOKEN, apiKey, bearer, keyOf } from "../support/clients.js";
import { query } from "../support/database.js";
import { startVerdict } from "../support/server.js";
import { AUDIENCE, newSigner } from "../support/tokens.js";
import { cookieFor, FROM_PAGE } from "./console/session.js";

const PERMISSIONS = ["decide", "exchange", "sync", "admin"];
const NEEDS = {
  exchangeToken: "exchange",
  directorySync: "sync",
  streamDirectorySync: "sync",
  pullDirectory: "sync",
  getDirectoryStatus: "sync",
  listDirectoryEntries: "sync",
};
const HMAC = keyOf("hmac");
const signer = await newSigner();
const acme = casesTenant(signer.provider(), { decision_log: "all" });
acme.providers.ci = {
  type: "jwt",
  realm: "ci",
  issuer: "https://ci.example.com",
  audiences: [AUDIENCE],
  algorithms: ["HS256"],
  secret: HMAC,
};
for (const name of PERMISSIONS) {
  acme.clients[`no-${name}`] = {
    secret: keyOf(`no-${name}`),
    permissions: PERMISSIONS.filter((each) => each !== name),
  };
  acme.clients[name] = { secret: keyOf(name), permissions: [name] };
}
const server = await startVerdict(
  { acme, rival: casesTenant(signer.provider(), { api_keys: "always" }, "rival") },
  { console: true },
);
afterAll(server.close);
const token = await signer.sign({ sub: "ada@example.com" });
const cookie = await cookieFor(server, ADMIN_TOKEN);

describe.each([
  ...AuthService.methods.map(({ localName }) => [localName, NEEDS[localName] ?? "decide"]),
  ...AdminService.methods.map(({ localName }) => [localName, "admin"]),
])("%s", (name, permission) => {
  const request = { tenant: "acme", subjectToken: token };
  if (name === "applyConfig") {
    Object.assign(request, {
      dryRun: true,
      source: { case: "config", value: { tenants: { acme: {} } } },
    });
  }
  async function* stream() {
    yield { sync: request, last: true };
  }
  const outcome = (key) =>
    server
      .as(key)
      [name](name === "streamDirectorySync" ? stream() : request)
      .then(() => "ok", String);

  test(`needs a key with the permission ${permission}, and no other`, async () => {
    for (const key of [undefined, keyOf("nobody"), token]) {
      expect(await outcome(key)).toContain("[unauthenticated]");
    }
    expect(await outcome(keyOf(`no-${permission}`))).toContain("[permission_denied]");
    for (const key of [keyOf(permission), ADMIN_TOKEN]) {
      expect(await outcome(key)).toMatch(/^ok$|invalid_argument|not_found/);
    }
  });

  test(`${permission === "admin" ? "takes" : "refuses"} the console's cookie`, async () => {
    const { typeName, method } = permission === "admin" ? AdminService : AuthService;
    const type = name === "streamDirectorySync" ? "application/connect+json" : "application/json";
    const headers = { ...FROM_PAGE, cookie, "content-type": type };
    const reply = await fetch(`${server.url}/${typeName}/${method[name].name}`, {
      method: "POST",
      headers,
      body: "{}",
    });
    expect((await reply.text()).includes('"unauthenticated"')).toBe(permission !== "admin");
  });

  test("is closed to another tenant's key", async () => {
    expect(await outcome(keyOf("rival"))).toContain("[permission_denied]");
  });
});

test("a tenant's key cannot make a tenant, or take another's secret", async () => {
  const apply = (tenants) =>
    server
      .as(keyOf("rival"))
      .applyConfig({ source: { case: "document", value: JSON.stringify({ tenants }) } });
  await expect(apply({ rival: {}, fresh: {} })).rejects.toThrow("[permission_denied]");
  await expect(apply({ rival: casesTenant() })).rejects.toThrow("belongs to another client");
  expect(Object.keys((await server.api.getConfig({})).config.tenants)).toEqual(["acme"]);
});

test("one tenant's tokens, keys, directory and log mean nothing in another", async () => {
  const rival = server.as(keyOf("rival"));
  const { accessToken } = await server.api.exchangeToken({ subjectToken: token });
  for (const credential of [bearer(accessToken), apiKey(keyOf("gateway")), apiKey(ADMIN_TOKEN)]) {
    expect((await rival.resolveIdentity({ credential })).identity).toBeUndefined();
  }
  await rival.directorySync({ entries: [{ externalId: "ada@example.com", disabled: true }] });
  expect((await server.api.validateToken({ token })).valid).toBe(true);
  expect((await rival.validateToken({ token })).reason).toBe("principal_disabled");
  expect((await rival.listAuditEvents({ type: "token.exchanged" })).events).toEqual([]);
});

test("no table, log line or metric holds a secret, a token or a private key", async () => {
  const { accessToken } = await server.api.exchangeToken({ subjectToken: token });
  const password = { kind: { case: "password", value: { username: "ada", password: "hunter2" } } };
  for (const credential of [
    bearer(token),
    bearer(accessToken),
    bearer(`${token}x`),
    bearer(HMAC),
    apiKey(keyOf("sync")),
    password,
  ]) {
    await server.api.authorize({ credential, action: "cases:read", context: { token } });
  }
  await expect(server.api.exchangeToken({ subjectToken: `${token}x` })).rejects.toThrow();
  await server.apply({
    acme: {
      ...acme,
      providers: { ...acme.providers, ci: { ...acme.providers.ci, secret: keyOf("next") } },
    },
  });
  await server.apply({ acme });
  await server.core.audit.flush();

  let all = JSON.stringify(server.logs) + (await (await fetch(`${server.url}/metrics`)).text());
  for (const { tablename } of await query(
    server.databaseUrl,
    "select tablename from pg_tables where schemaname = 'public'",
  )) {
    all += JSON.stringify(await query(server.databaseUrl, `select * from ${tablename}`));
  }
  expect(all).toMatch(/sealed_private_key/);
  for (const secret of [
    "-secret-0",
    ADMIN_TOKEN,
    "hunter2",
    token.split(".")[2],
    accessToken.split(".")[2],
    "PRIVATE KEY",
    '\\"d\\":',
  ]) {
    expect(all.includes(secret), secret).toBe(false);
  }
});
