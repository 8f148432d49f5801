import { Code } from "@connectrpc/connect";
import { afterAll, expect, test } from "vitest";
import { keyOf } from "../../support/clients.js";
import { killSpawned, spawnVerdict } from "../../support/process.js";
import { moveClock, signer } from "../../support/tenants.js";
import { outcome, underSteadyCalls, useReplicas } from "../../support/token-service.js";

const newTenant = useReplicas();
afterAll(killSpawned);

test("a secret rotation fails no call on either replica, and the old secret ends with the overlap", async () => {
  const t = await newTenant();
  const { secret: old } = await t.api.createClient({ clientId: "app" });
  let secret = old;
  await underSteadyCalls(
    async () => {
      for (const at of [t.other, t]) {
        for (const each of [secret, old]) {
          expect((await at.grant("app", each)).status).toBe(200);
        }
      }
    },
    async () => {
      ({ secret } = await t.api.rotateClientSecret({ clientId: "app", overlapSeconds: 600 }));
    },
  );
  moveClock(602);
  expect((await t.other.grant("app", old)).status).toBe(401);
  expect((await t.other.grant("app", secret)).status).toBe(200);
});

test.each(["rotateClientSecret", "revokeClient"])(
  "a declared secret stays ended after %s",
  async (method) => {
    const declared = { clients: { app: { secret: keyOf(method) } } };
    const t = await newTenant(declared);
    await t.api[method]({ clientId: "app", overlapSeconds: 0 });
    for (const config of [declared, { ...declared, rules: [] }, {}, declared]) {
      await t.configure(config);
      expect((await t.grant("app", keyOf(method))).status).toBe(401);
    }
    await t.configure({ clients: { app: { secret: keyOf(`new-${method}`) } } });
    expect((await t.grant("app", keyOf(`new-${method}`))).status).toBe(200);
  },
);

test("listings and metrics show use and age", async () => {
  const t = await newTenant();
  const { secret } = await t.api.createClient({ clientId: "app" });
  const listed = async () =>
    (await t.api.listClients({})).clients.find(({ clientId }) => clientId === "app").secrets[0];
  const metric = (name) => t.server.metric(`verdict_client_${name}{tenant="${t.id}",client="app"}`);
  expect((await listed()).lastUsedAt).toBeUndefined();
  await t.grant("app", secret);
  expect(await listed()).toMatchObject({ overdue: false, lastUsedAt: expect.anything() });
  expect(await metric("last_used_timestamp_seconds")).toBeGreaterThan(0);
  moveClock(91 * 86_400);
  expect((await listed()).overdue).toBe(true);
  expect(await metric("secret_overdue")).toBe(1);
});

test("every method keeps to its tenant and its permission, and each write is audited", async () => {
  const [t, stranger] = [await newTenant(), await newTenant()];
  const plain = t.server.as((await t.api.createClient({ clientId: "plain" })).secret);
  const { secret } = await stranger.api.createClient({
    clientId: "edge",
    permissions: ["admin"],
    componentType: "gateway",
  });
  const token = await t.issue();
  const requests = {
    createClient: [{ clientId: "app" }, "client.created"],
    rotateClientSecret: [{ clientId: "app" }, "client.secret_rotated"],
    revokeClient: [{ clientId: "app" }, "client.revoked"],
    revokeToken: [{ target: { case: "jti", value: "some-id" } }, "token.revoked"],
    revokeSubject: [{ subject: "bob" }, "subject.revoked"],
    rotateSigningKey: [{}, "key.rotated"],
    listClients: [{}],
    listTrustCards: [{}],
    publishTrustCard: [{ jwks: { keys: [signer.jwk] } }],
  };
  for (const [method, [request, type]] of Object.entries(requests)) {
    for (const api of [t.server.as(secret), plain]) {
      expect(await outcome(api[method]({ ...request, tenant: t.id })), method).toBe(
        Code.PermissionDenied,
      );
    }
    if (!type) {
      continue;
    }
    await t.api[method](request, { headers: { "x-request-id": method } });
    expect((await t.api.listAuditEvents({ requestId: method })).events).toMatchObject([
      { type, actor: t.id },
    ]);
  }
  expect(await outcome(stranger.api.revokeClient({ clientId: "plain" }))).toBe(Code.NotFound);
  expect(await outcome(stranger.api.revokeToken({ target: { case: "token", value: token } }))).toBe(
    Code.InvalidArgument,
  );
  await stranger.api.revokeSubject({ subject: "ada@example.com" });
  await stranger.api.rotateSigningKey({ emergency: true });
  expect(await t.check(token)).toBe("valid");
  expect(await outcome(t.api.createClient({ clientId: "plain" }))).toBe(Code.AlreadyExists);
  for (const bad of [
    { clientId: "@admin" },
    { roles: ["nope"] },
    { permissions: ["root"] },
    { componentType: "x" },
  ]) {
    expect(await outcome(t.api.createClient({ clientId: "bad", ...bad }))).toBe(
      Code.InvalidArgument,
    );
  }
});

test("verdict client creates, rotates, lists and revokes", async () => {
  const t = await newTenant();
  const run = (...args) =>
    spawnVerdict(["client", ...args, "--url", t.server.url], { VERDICT_KEY: keyOf(t.id) }).exited;
  const first = (await run("create", "billing", "--scopes", "a:b,a:c")).stdout.trim();
  expect((await t.grant("billing", first)).scope).toBe("a:b a:c");
  const { secret } = JSON.parse(
    (await run("rotate", "billing", "--overlap", "0", "--json")).stdout,
  );
  expect((await t.grant("billing", first)).status).toBe(401);
  expect((await t.grant("billing", secret)).status).toBe(200);
  expect((await run("list")).stdout).toMatch(/^billing +- +0 days/m);
  expect((await run("revoke", "billing")).code).toBe(0);
  expect((await t.grant("billing", secret)).status).toBe(401);
  expect(await run("revoke", "billing")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("no client"),
  });
});
