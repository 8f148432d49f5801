import { afterAll, afterEach, expect, test, vi } from "vitest";
import { casesTenant } from "../../support/cases.js";
import { ADMIN_TOKEN, keyOf } from "../../support/clients.js";
import { startVerdict } from "../../support/server.js";
import { cookieFor, FROM_PAGE, signIn } from "./session.js";

const server = await startVerdict(
  { acme: casesTenant(), rival: casesTenant(undefined, {}, "rival") },
  { console: true },
);
afterAll(server.close);
afterEach(() => vi.useRealTimers());

async function statusOf(cookie, { headers = FROM_PAGE, url = server.url, tenant = "acme" } = {}) {
  const request = {
    method: "POST",
    headers: { ...headers, cookie, "content-type": "application/json" },
    body: JSON.stringify({ tenant }),
  };
  return (await fetch(`${url}/verdict.v1.AdminService/GetConfig`, request)).status;
}

test("only an admin key, sent by the console's page, signs in", async () => {
  const { secret } = await server.api.createClient({ clientId: "asker", permissions: ["decide"] });
  expect((await signIn(server, secret)).status).toBe(403);
  expect((await signIn(server, keyOf("nobody"))).status).toBe(401);
  expect((await signIn(server, ADMIN_TOKEN, {})).status).toBe(403);
  expect(
    (await signIn(server, "", { ...FROM_PAGE, cookie: await cookieFor(server, ADMIN_TOKEN) }))
      .status,
  ).toBe(401);
  const reply = await signIn(server, ADMIN_TOKEN, {
    ...FROM_PAGE,
    origin: "https://verdict.example.com",
  });
  expect(reply.headers.get("set-cookie")).toMatch(/HttpOnly; SameSite=Strict; Secure$/);
});

test("the cookie needs the header and the origin, and keeps to its tenant", async () => {
  const cookie = await cookieFor(server, keyOf("gateway"));
  const marked = { "x-verdict-console": "1" };
  expect(await statusOf(cookie)).toBe(200);
  expect(await statusOf(cookie, { headers: { ...marked, origin: server.url } })).toBe(200);
  for (const headers of [
    { "sec-fetch-site": "same-origin" },
    marked,
    { ...marked, "sec-fetch-site": "same-site" },
    { ...marked, origin: "https://other.example.com" },
  ]) {
    expect(await statusOf(cookie, { headers })).toBe(401);
  }
  expect(await statusOf(cookie.slice(0, -4))).toBe(401);
  expect(await statusOf(cookie, { tenant: "rival" })).toBe(403);
});

test("it ends with its key, and after eight hours", async () => {
  const { secret } = await server.api.createClient({
    clientId: "operator",
    permissions: ["admin"],
  });
  const [cookie, lasting] = [await cookieFor(server, secret), await cookieFor(server, ADMIN_TOKEN)];
  expect(await statusOf(cookie)).toBe(200);
  await server.api.revokeClient({ clientId: "operator" });
  expect([await statusOf(cookie), await statusOf(lasting)]).toEqual([401, 200]);
  vi.setSystemTime(Date.now() + 8 * 3_600_000);
  expect(await statusOf(lasting)).toBe(401);
});

test("a replica with the console off has no pages and takes no cookie", async () => {
  const plain = await startVerdict(undefined, { databaseUrl: server.databaseUrl });
  expect((await fetch(`${plain.url}/console`)).status).toBe(404);
  expect((await signIn(plain, ADMIN_TOKEN)).status).toBe(404);
  expect(await statusOf(await cookieFor(server, ADMIN_TOKEN), { url: plain.url })).toBe(401);
  await plain.close();
});

test("only the pages are served, under a strict policy", async () => {
  const policy = (await fetch(`${server.url}/console`)).headers.get("content-security-policy");
  expect(policy).toContain("default-src 'none'");
  expect(policy).not.toContain("unsafe");
  for (const name of ["..%2Froutes.js", "tsconfig.json"]) {
    expect((await fetch(`${server.url}/console/${name}`)).status).toBe(404);
  }
});
