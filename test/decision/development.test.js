import { afterAll, expect, onTestFinished, test } from "vitest";
import { ADMIN_TOKEN, clientOf } from "../support/clients.js";
import { ENCRYPTION_KEY, newDatabase } from "../support/database.js";
import { killSpawned, serve } from "../support/process.js";
import { startVerdict } from "../support/server.js";

afterAll(killSpawned);

test("everything is allowed, with a warning, but nothing is issued or administered", async () => {
  const server = await startVerdict(undefined, { insecureDevIdentity: true });
  onTestFinished(server.close);
  const anyone = server.as("");
  expect(server.logs).toContainEqual(
    expect.objectContaining({ msg: expect.stringContaining("INSECURE") }),
  );
  expect(await anyone.authorize({ action: "any:thing" })).toMatchObject({
    allowed: true,
    subject: "developer",
  });
  expect((await anyone.resolveIdentity({})).identity.authMethod).toBe("development");
  const headers = { "x-forwarded-method": "GET", "x-forwarded-uri": "/any/where" };
  expect((await fetch(`${server.url}/t/default/gateway/forward`, { headers })).status).toBe(200);

  await expect(anyone.getConfig({})).rejects.toThrow("permission_denied");
  await expect(anyone.exchangeToken({ subjectToken: "x" })).rejects.toThrow("permission_denied");
  await expect(
    server.admin.exchangeToken({ tenant: "default", subjectToken: "x" }),
  ).rejects.toThrow(/token/);
  const body = new URLSearchParams({ grant_type: "client_credentials" });
  expect(
    (await fetch(`${server.url}/t/default/oauth/token`, { method: "POST", body })).status,
  ).toBe(401);
});

test.each(["0.0.0.0", "::"])("it does not listen on %s", async (host) => {
  await expect(startVerdict(undefined, { insecureDevIdentity: true, host })).rejects.toThrow(
    "only on loopback",
  );
});

test.each([
  [{}, false],
  [{ VERDICT_INSECURE_DEV_IDENTITY: "false" }, false],
  [{ VERDICT_INSECURE_DEV_IDENTITY: "true" }, true],
])("with %j it is on: %s", async (variables, isOn) => {
  const env = {
    VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY,
    VERDICT_ADMIN_TOKEN: ADMIN_TOKEN,
    ...variables,
  };
  const server = await serve(
    ["--database-url", await newDatabase(), "--config", '{"tenants":{"a":{}}}'],
    env,
  );
  expect(
    (await clientOf(server.url, ADMIN_TOKEN).authorize({ tenant: "a", action: "x" })).allowed,
  ).toBe(isOn);
  const keyless = clientOf(server.url, "").authorize({ action: "x" });
  expect(await keyless.then(({ reason }) => reason, String)).toMatch(
    isOn ? "granted" : "unauthenticated",
  );
  await server.stop();
});
