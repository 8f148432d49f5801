import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTcpServer } from "node:net";
import { json } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { SecretBox } from "../../src/store/secret-box.js";
import { cookieFor } from "../api/console/session.js";
import { casesTenant } from "../support/cases.js";
import { ADMIN_TOKEN, bearer, keyOf } from "../support/clients.js";
import { ENCRYPTION_KEY } from "../support/database.js";
import { GATEWAYS, ROUTES } from "../support/gateways.js";
import { startVerdict } from "../support/server.js";
import { useSignOn } from "../support/sign-on.js";
import { newSigner } from "../support/tokens.js";

const newSignOnTenant = useSignOn({ sam: { groups: ["case-submitters"] } });
const signer = await newSigner();
const received = [];
const base64 = (text) => Buffer.from(text).toString("base64");
let server, webhook, secrets, a;

const hook = () => ({ type: "webhook", url: `http://127.0.0.1:${webhook.address().port}` });
const configure = (provider, gateway) =>
  server.apply({ b: casesTenant(provider, { routes: ROUTES, gateway }, "b") });
const atGateway = async (path, headers) =>
  (await GATEWAYS.nginx(server.url, { tenant: "b", path, headers })).reason;

beforeAll(async () => {
  webhook = createServer(async (request, response) => {
    received.push((await json(request)).token);
    response.end(JSON.stringify({ verified: true, external_id: "ada@example.com" }));
  });
  await once(webhook.listen(0, "127.0.0.1"), "listening");
  a = await newSignOnTenant();
  const [sam, newcomer] = [await a.signedOn("sam"), a.visitor()];
  await newcomer.go("/login");
  const session = sam.jar.get("verdict_session");
  const generated = await a.server.admin.createClient({ tenant: a.tenant, clientId: "made" });
  // Another public URL than the issuing replica's, so that a token is also known by its key.
  server = await startVerdict(undefined, { databaseUrl: a.server.databaseUrl, console: true });
  const exchange = async (replica) =>
    (await replica.as(keyOf(a.tenant)).exchangeToken({ subjectToken: session })).accessToken;
  secrets = {
    session,
    pending: [...newcomer.jar.values()][0],
    console: (await cookieFor(server, ADMIN_TOKEN)).split("=")[1],
    declared: keyOf(a.tenant),
    generated: generated.secret,
    admin: ADMIN_TOKEN,
    issuedHere: await exchange(server),
    issuedElsewhere: await exchange(a.server),
  };
});
beforeEach(() => {
  received.length = 0;
});
afterAll(() => Promise.all([server.close(), webhook.close().closeAllConnections()]));

test("a tenant that reads the whole Cookie header gets none of them", async () => {
  await configure(hook(), { token_header: "cookie" });
  for (const [kind, secret] of Object.entries(secrets)) {
    for (const cookie of [
      `verdict_session=${secret}`,
      `a=b;name="${secret}";c=d`,
      `name=${encodeURIComponent(JSON.stringify({ secret }))}`,
    ]) {
      expect(await atGateway("/me", { cookie }), `${kind} in ${cookie}`).toBe(
        "credential_rejected",
      );
    }
  }
  expect(received).toEqual([]);
  expect(await atGateway("/me", { cookie: "legacy=1234" })).toBe("granted");
  expect(received).toEqual(["legacy=1234"]);
});

test("nor by any other way in", async () => {
  await configure(hook());
  const api = server.as(keyOf("b"));
  const oauth = (endpoint, token) =>
    fetch(`${server.url}/t/b/oauth/${endpoint}`, {
      method: "POST",
      headers: { authorization: `Basic ${base64(`b:${keyOf("b")}`)}` },
      body: new URLSearchParams({ token }),
    });
  for (const [kind, token] of Object.entries(secrets)) {
    const reasons = [
      await atGateway("/me", { authorization: `Bearer ${token}` }),
      await atGateway("/me", { cookie: `access_token=${token}` }),
      await atGateway(`/me?token=${token}`),
      (await api.authorize({ credential: bearer(token), action: "cases:read" })).reason,
      (await api.validateToken({ token, provider: "corp" })).reason,
      await api
        .exchangeToken({ subjectToken: token })
        .catch(({ metadata }) => metadata.get("x-auth-reason")),
      (await oauth("introspect", token)).headers.get("x-auth-reason"),
    ];
    expect(new Set(reasons), kind).toEqual(
      new Set([kind === "session" ? "token_revoked" : "credential_rejected"]),
    );
    await oauth("revoke", token);
    expect((await api.testProvider({ name: "corp", token })).ok).toBe(false);
  }
  expect(
    await atGateway("/me", { authorization: `Bearer ${base64(`id:${secrets.declared}`)}` }),
  ).not.toBe("granted");
  expect(received).toEqual([]);
});

test("nor as a name or a password for LDAP", async () => {
  let connections = 0;
  const directory = createTcpServer((socket) => {
    connections++;
    socket.destroy();
  });
  await once(directory.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void directory.close());
  await configure({
    type: "ldap",
    ldap: { url: `ldap://127.0.0.1:${directory.address().port}`, base_dn: "dc=b" },
  });
  const withBasic = (text) => atGateway("/me", { authorization: `Basic ${base64(text)}` });
  for (const secret of Object.values(secrets)) {
    expect(await withBasic(`id:${secret}`)).toBe("credential_rejected");
    expect(await withBasic(`${secret}:x`)).toBe("credential_rejected");
  }
  expect(connections).toBe(0);
  await withBasic("ada:her own password");
  expect(connections).toBe(1);
});

test("tokens that only resemble them still reach the provider", async () => {
  await configure(hook());
  const jwt = await signer.sign({
    sub: "sam",
    iss: `https://another.example/t/${a.tenant}`,
    verdict: {},
  });
  // Every token of an issuer has the same header. Declaring that as a secret must not shut its
  // users out.
  await server.apply({ c: { clients: { spoiler: { secret: jwt.split(".")[0] } } } });
  const tokens = [jwt, `v1.${"a".repeat(200)}`, `abcvss_${"a".repeat(80)}`, keyOf("nobody")];
  for (const token of tokens) {
    expect(await atGateway("/me", { authorization: `Bearer ${token}` })).toBe("granted");
  }
  expect(received).toEqual(tokens);
});

test("a tenant can still trust another's tokens by their published keys", async () => {
  const issuer = `${server.url}/t/${a.tenant}`;
  const { aud } = JSON.parse(Buffer.from(secrets.issuedHere.split(".")[1], "base64url"));
  const keys = { jwks_uri: `${issuer}/.well-known/jwks.json`, algorithms: ["RS256", "ES256"] };
  await configure({ type: "jwt", issuer, audiences: [aud].flat(), ...keys });
  expect(await atGateway("/me", { authorization: `Bearer ${secrets.issuedHere}` })).toBe("granted");
});

test("a pending sign-on can be finished only at its own tenant, also as version 0.1.0 sealed it", async () => {
  const [own, other] = [a.visitor(), (await newSignOnTenant()).visitor()];
  const callback = await own.authorize("sam");
  const [name, sealed] = [...own.jar].find(([name]) => name.startsWith("verdict_login_"));
  other.jar.set(name, sealed);
  expect((await other.go(callback)).reason).toBe("state_mismatch");

  const box = new SecretBox(ENCRYPTION_KEY);
  const { tenant, ...pending } = JSON.parse(box.open(sealed, "login"));
  own.jar.set(name, box.seal(JSON.stringify(pending), `login/${tenant}`));
  expect((await own.go(callback)).status).toBe(303);
});
