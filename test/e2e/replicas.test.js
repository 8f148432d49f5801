import { once } from "node:events";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import grpc from "@grpc/grpc-js";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { casesTenant } from "../support/cases.js";
import { bearer, keyOf } from "../support/clients.js";
import { ENCRYPTION_KEY, newDatabase, query } from "../support/database.js";
import { startOidcProvider } from "../support/oidc-provider.js";
import { killSpawned, serve } from "../support/process.js";
import { begin } from "../support/raw-http.js";
import { AUDIENCE } from "../support/tokens.js";

const PUBLIC_URL = "https://verdict.example.com";

afterAll(killSpawned);

function grpcClient({ url }) {
  const client = new grpc.Client(new URL(url).host, grpc.credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
  });
  onTestFinished(() => client.close());
  const metadata = new grpc.Metadata();
  metadata.set("x-api-key", keyOf("gateway"));
  const call = ({ name, input, output }, request) =>
    new Promise((resolve, reject) => {
      const write = (init) => Buffer.from(toBinary(input, create(input, init)));
      const read = (bytes) => fromBinary(output, bytes);
      const done = (error, response) => (error ? reject(error) : resolve(response));
      client.makeUnaryRequest(
        `/${AuthService.typeName}/${name}`,
        write,
        read,
        request,
        metadata,
        done,
      );
    });
  return Object.fromEntries(
    AuthService.methods.map((each) => [each.localName, (request) => call(each, request)]),
  );
}

const environment = async () => ({
  VERDICT_DATABASE_URL: await newDatabase(),
  VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY,
  VERDICT_PUBLIC_URL: PUBLIC_URL,
});
const configOf = (provider) => [
  "--config",
  JSON.stringify({ tenants: { acme: casesTenant(provider) } }),
];

test("two processes serve a real provider's tokens, follow each other and survive a restart", async () => {
  const idp = await startOidcProvider({
    sam: { groups: ["case-submitters"] },
    rita: { groups: ["case-reviewers"] },
  });
  onTestFinished(idp.close);
  const env = await environment();
  const config = configOf({ type: "oidc", issuer: idp.issuer, audiences: [AUDIENCE] });
  const servers = await Promise.all([serve(config, env), serve(config, env)]);
  const [one, other] = servers.map(grpcClient);
  const [sam, rita] = [await idp.token("sam"), await idp.token("rita")];
  const read = (api, token, owner, more) =>
    api.authorize({
      credential: bearer(token),
      action: "cases:read",
      resource: { properties: { owner } },
      ...more,
    });

  expect(await one.validateToken({ token: sam })).toMatchObject({
    valid: true,
    claims: { sub: "sam" },
  });
  const foreign = await idp.token("sam", "api://other");
  expect(await one.validateToken({ token: foreign })).toMatchObject({
    valid: false,
    reason: "audience_mismatch",
  });
  const { identity } = await one.resolveIdentity({ credential: bearer(sam) });
  expect(identity).toMatchObject({ subject: "sam", roles: ["submitter"], trust: "verified" });
  expect(await read(other, sam, "sam")).toMatchObject({
    allowed: true,
    matched: "rule:own-cases",
    revision: 1n,
  });
  expect(await read(other, sam, "kim")).toMatchObject({ allowed: false, reason: "no_grant" });

  const { accessToken: issued } = await one.exchangeToken({ subjectToken: rita });
  const { accessToken: samsIssued } = await other.exchangeToken({ subjectToken: sam });
  const keys = createRemoteJWKSet(new URL(`${servers[1].url}/t/acme/.well-known/jwks.json`));
  const { payload } = await jwtVerify(issued, keys, {
    issuer: `${PUBLIC_URL}/t/acme`,
    typ: "at+jwt",
  });
  expect(payload).toMatchObject({ sub: "rita", scope: "cases:read" });
  expect((await read(other, issued, "kim")).allowed).toBe(true);

  const { revision } = await one.directorySync({
    entries: [{ externalId: "sam", disabled: true }],
  });
  await expect
    .poll(async () => (await read(other, sam, "sam")).reason, { timeout: 20_000 })
    .toBe("principal_disabled");
  const refused = await other.exchangeToken({ subjectToken: sam }).catch((error) => error);
  expect(refused.code).toBe(grpc.status.PERMISSION_DENIED);
  expect(refused.metadata.get("x-auth-reason")).toEqual(["principal_disabled"]);

  expect((await servers[0].stop()).code).toBe(0);
  await servers[1].stop("SIGKILL");
  const again = grpcClient(await serve([], env));
  expect(await read(again, issued, "kim")).toMatchObject({ allowed: true, revision });
  expect((await read(again, rita, "kim")).allowed).toBe(true);
  for (const token of [sam, samsIssued]) {
    expect((await read(again, token, "sam")).reason).toBe("principal_disabled");
  }
  expect(await again.getDirectoryStatus({})).toMatchObject({ totalEntries: 1, disabledEntries: 1 });
});

test("SIGTERM lets the calls in flight finish, and their decisions reach the audit log", async () => {
  const env = await environment();
  const server = await serve(configOf(), env);
  const headers = {
    "content-type": "application/json",
    "x-api-key": keyOf("gateway"),
    expect: "100-continue",
  };
  const path = "/verdict.v1.AuthService/BatchAuthorize";
  const calls = [
    begin(server.url, { path, headers, http2: false }),
    begin(server.url, { path, headers }),
  ];
  await Promise.all([once(calls[0].stream, "continue"), once(calls[1].stream, "ready")]);
  await new Promise((resolve) => calls[1].stream.write(" ", resolve));
  await new Promise((resolve) => calls[1].stream.session.ping(resolve));

  const exited = server.stop();
  await server.prints(/draining/);
  const checks = Array(700).fill({ action: "cases:read" });
  for (const { stream, reply } of calls) {
    stream.end(JSON.stringify({ credential: { subject: { id: "nick" } }, checks }));
    expect(JSON.parse((await reply).body).results).toHaveLength(700);
  }
  expect(await exited).toMatchObject({ code: 0, stderr: "" });
  const rows = await query(
    env.VERDICT_DATABASE_URL,
    "select 1 from audit_events where type = 'decision'",
  );
  expect(rows).toHaveLength(1400);
});
