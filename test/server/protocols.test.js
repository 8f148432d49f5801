import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect } from "node:net";
import { gzipSync } from "node:zlib";
import { createClient } from "@connectrpc/connect";
import {
  compressionGzip,
  createConnectTransport,
  createGrpcTransport,
  createGrpcWebTransport,
} from "@connectrpc/connect-node";
import { afterAll, describe, expect, test } from "vitest";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { casesTenant } from "../support/cases.js";
import { newCertificate } from "../support/certificate.js";
import { bearer, keyOf, vouched } from "../support/clients.js";
import { begin, framed, send } from "../support/raw-http.js";
import { startVerdict } from "../support/server.js";

const MiB = 1024 * 1024;
const tls = newCertificate();
const plain = await startVerdict({ acme: casesTenant() });
const secure = await startVerdict(undefined, { databaseUrl: plain.databaseUrl, tls });
afterAll(() => Promise.all([plain.close(), secure.close()]));

const ADA = { credential: vouched("ada@example.com"), action: "cases:read" };
const head = (method, headers, http2 = true) => ({
  path: `/verdict.v1.AuthService/${method}`,
  headers: { "content-type": "application/json", "x-api-key": keyOf("gateway"), ...headers },
  http2,
});

describe.each([
  ["plain", plain],
  ["TLS", secure],
])("one %s port", (_, server) => {
  test.each([
    ["gRPC", "2", createGrpcTransport],
    [
      "compressed gRPC",
      "2",
      createGrpcTransport,
      { sendCompression: compressionGzip, compressMinBytes: 0 },
    ],
    ...["1.1", "2"].flatMap((version) => [
      ["gRPC-Web", version, createGrpcWebTransport],
      [
        "compressed Connect JSON",
        version,
        createConnectTransport,
        { useBinaryFormat: false, sendCompression: compressionGzip, compressMinBytes: 0 },
      ],
      ["Connect", version, createConnectTransport],
      ["Connect JSON", version, createConnectTransport, { useBinaryFormat: false }],
    ]),
  ])("serves %s over HTTP/%s", async (_, httpVersion, transport, more = {}) => {
    const options = {
      baseUrl: server.url,
      httpVersion,
      nodeOptions: { ca: tls.cert },
      idleConnectionTimeoutMs: 200,
    };
    const client = createClient(AuthService, transport({ ...options, ...more }));
    const ids = [];
    const call = {
      headers: { "x-api-key": keyOf("gateway"), "x-request-id": "r1" },
      onHeader: (all) => ids.push(all.get("x-request-id")),
    };
    expect((await client.authorize(ADA, call)).allowed).toBe(true);
    expect(
      (await client.directorySync({ entries: [{ externalId: "a" }], dryRun: true }, call)).added,
    ).toBe(1);
    expect(ids).toEqual(["r1", "r1"]);
    await expect(client.authorize(ADA)).rejects.toThrow("[unauthenticated]");
  });
});

describe("limits", () => {
  const nested = (levels) => (levels === 0 ? 1 : { a: nested(levels - 1) });

  test("a token has 32 KiB", async () => {
    const reason = async (size) =>
      (await plain.api.authorize({ ...ADA, credential: bearer("x".repeat(size)) })).reason;
    expect(await reason(32 * 1024)).not.toBe("token_too_large");
    expect(await reason(32 * 1024 + 1)).toBe("token_too_large");
  });

  test("headers have 64 KiB", async () => {
    const status = async (size) =>
      (await fetch(`${plain.url}/healthz`, { headers: { big: "x".repeat(size) } })).status;
    expect([await status(63 * 1024), await status(65 * 1024)]).toEqual([200, 431]);
    expect(
      await (await fetch(plain.url, { headers: { big: "x".repeat(65 * 1024) } })).text(),
    ).toContain("64 KiB");
  });

  test("headers have 64 KiB over HTTP/2 too, and the connection outlives the refusal", async () => {
    const session = connectHttp2(plain.url, { maxSendHeaderBlockLength: MiB });
    await once(session, "remoteSettings");
    const outcome = (size) => {
      const half = "a".repeat(size / 2);
      const stream = session.request({ ":path": "/healthz", one: half, two: half }).resume();
      return once(stream, "response").then(
        ([headers]) => headers[":status"],
        (error) => error.code,
      );
    };
    const outcomes = [await outcome(62 * 1024), await outcome(66 * 1024), await outcome(2)];
    session.destroy();
    expect(outcomes).toEqual([200, "ERR_HTTP2_STREAM_ERROR", 200]);
  });

  test("a decision request has 1 MiB, also once it is decompressed", async () => {
    const padded = (size) => '{"action":"a"}'.padEnd(size);
    expect((await send(plain.url, { ...head("Authorize"), body: padded(MiB) })).status).toBe(200);
    for (const [headers, body] of [
      [{}, padded(MiB + 1)],
      [{ "content-encoding": "gzip" }, gzipSync(padded(MiB + 1))],
    ]) {
      const reply = await send(plain.url, { ...head("Authorize", headers), body });
      expect(JSON.parse(reply.body)).toEqual({
        code: "resource_exhausted",
        message: expect.stringMatching(/1048576|1 MiB/),
      });
    }
  });

  test("a request has 32 levels", async () => {
    expect((await plain.api.authorize({ ...ADA, context: nested(32) })).allowed).toBe(true);
    for (const deep of [
      { context: nested(33) },
      { resource: { properties: nested(33) } },
      { context: nested(200) },
    ]) {
      await expect(plain.api.authorize({ ...ADA, ...deep })).rejects.toThrow(
        /invalid_argument.*32 levels/,
      );
    }
    const entries = [{ externalId: "deep", attributes: nested(200) }];
    await expect(plain.api.directorySync({ entries })).rejects.toThrow(
      /invalid_argument.*32 levels/,
    );
  });

  test("a batch has 1,000 checks", async () => {
    const batch = (size) =>
      plain.api.batchAuthorize({
        credential: ADA.credential,
        checks: Array(size).fill({ action: "cases:read" }),
      });
    expect((await batch(1000)).results).toHaveLength(1000);
    await expect(batch(1001)).rejects.toThrow(/invalid_argument.*1000/);
  });

  test("a sync has 64 MiB, and a longer one is refused on its declared length", async () => {
    expect(
      (await send(plain.url, { ...head("DirectorySync"), body: "{}".padEnd(2 * MiB) })).status,
    ).toBe(200);
    const declared = begin(plain.url, head("DirectorySync", { "content-length": 64 * MiB + 1 }));
    declared.stream.write("{");
    expect(JSON.parse((await declared.reply).body).code).toBe("resource_exhausted");
    const grpc = begin(plain.url, head("DirectorySync", { "content-type": "application/grpc" }));
    grpc.stream.write(framed(Buffer.alloc(1), 0, 64 * MiB + 1));
    expect((await grpc.reply).headers["grpc-status"]).toBe("8");
  });

  test.each([true, false])(
    "a stranger is refused without waiting for the body (HTTP/2: %s)",
    async (http2) => {
      const { stream, reply } = begin(
        plain.url,
        head("DirectorySync", { "x-api-key": "wrong" }, http2),
      );
      stream.write("{");
      expect((await reply).status).toBe(401);
    },
  );
});

test.each(["Authorize", "DirectorySync", "GetDirectoryStatus"])(
  "%s calls an unreadable message the caller's fault",
  async (method) => {
    const junk = Buffer.from([0x0a, 0x7f, 1]);
    const call = (type, body) =>
      send(plain.url, { ...head(method, { "content-type": type }), body });
    expect((await call("application/proto", junk)).status).toBe(400);
    expect((await call("application/grpc", framed(junk))).headers["grpc-status"]).toBe("3");
    const gzipped = (type, name, body) =>
      send(plain.url, { ...head(method, { "content-type": type, [name]: "gzip" }), body });
    expect((await gzipped("application/proto", "content-encoding", gzipSync(junk))).status).toBe(
      400,
    );
    expect(
      (await gzipped("application/grpc", "grpc-encoding", framed(gzipSync(junk), 1))).headers[
        "grpc-status"
      ],
    ).toBe("3");
    expect((await call("application/json", '{"tenantt":"acme"}')).status).toBe(400);
  },
);

test("unknown methods and routes are named as such", async () => {
  const grpc = await send(plain.url, head("Nothing", { "content-type": "application/grpc" }));
  expect(grpc.headers["grpc-status"]).toBe("12");
  for (const path of ["/nothing", "/t/nobody/.well-known/jwks.json"]) {
    expect((await fetch(plain.url + path)).status).toBe(404);
  }
});

test("garbage and abandoned calls leave the server serving", async () => {
  for (const bytes of [
    "\0\x01junk\r\n\r\n",
    `PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${"\xff".repeat(40)}`,
    "PRI",
    "",
  ]) {
    for (const { url } of [plain, secure]) {
      const socket = connect(new URL(url).port, "127.0.0.1").on("error", () => {});
      await new Promise((resolve) => socket.end(bytes).resume().on("close", resolve));
    }
  }
  for (const method of ["Authorize", "DirectorySync"]) {
    const { stream, reply } = begin(plain.url, head(method, { expect: "100-continue" }, false));
    await once(stream, "continue");
    stream.destroy();
    await expect(reply).rejects.toThrow();
  }
  expect((await plain.api.authorize(ADA)).allowed).toBe(true);
  expect(plain.logs.filter(({ level }) => level === "error")).toEqual([]);
});

test("a request id is made when there is none, or none that is fit to echo", async () => {
  for (const headers of [{}, { "x-request-id": "x".repeat(201) }]) {
    const reply = await send(plain.url, { ...head("Authorize", headers), body: '{"action":"a"}' });
    const requestId = reply.headers["x-request-id"];
    expect(requestId).toMatch(/^[0-9a-f-]{36}$/);
    expect(plain.logs).toContainEqual(expect.objectContaining({ requestId, method: "Authorize" }));
    expect((await plain.api.listAuditEvents({ requestId })).events).toMatchObject([
      { type: "decision" },
    ]);
  }
});

test("metrics count calls and decisions", async () => {
  const samples = [
    'verdict_calls_total{method="Authorize",code="ok"}',
    'verdict_calls_total{method="Authorize",code="unauthenticated"}',
    'verdict_decisions_total{tenant="acme",reason="granted"}',
  ];
  const read = () => Promise.all(samples.map(plain.metric));
  const before = await read();
  await plain.api.authorize(ADA);
  await expect(plain.as("wrong").authorize(ADA)).rejects.toThrow();
  expect(await read()).toEqual(before.map((count) => count + 1));
});
