import { gzipSync } from "node:zlib";
import { fromBinary, fromJson, toBinary, toJson } from "@bufbuild/protobuf";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { casesTenant } from "../support/cases.js";
import { ADMIN_TOKEN, keyOf } from "../support/clients.js";
import { framed, send } from "../support/raw-http.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";

const signer = await newSigner();
const acme = casesTenant(signer.provider());
acme.clients.idle = { secret: keyOf("idle") };
const fast = await startVerdict({ acme });
const adapterOnly = await startVerdict(undefined, {
  databaseUrl: fast.databaseUrl,
  fastLane: false,
});
afterAll(() => Promise.all([fast.close(), adapterOnly.close()]));
// The signing key is made on first use, which raises the revision.
await fast.api.exchangeToken({ subjectToken: await signer.sign({ sub: "sam" }) });
await adapterOnly.api.getConfig({ minRevision: 2n });

const good = await signer.sign({ sub: "ada@example.com" });
const tokens = [
  good,
  await signer.sign({ sub: "nïck" }),
  await signer.sign({ sub: "old", exp: 1 }),
  "junk",
  "",
];
const REQUESTS = {
  validateToken: (token) => ({ token }),
  resolveIdentity: (token) => ({ credential: { token } }),
  authorize: (token, action) => ({ credential: { token }, action, explain: true }),
  batchAuthorize: (token, action) => ({
    credential: { token },
    checks: [{ action }, { action: "other" }],
  }),
  exchangeToken: (subjectToken) => ({ subjectToken }),
};
const TYPES = ["application/grpc", "application/proto", "application/json"];
const VARYING = /"(decisionId|accessToken)":"[^"]+"/g;

/** What a client can tell from the reply. */
async function observe(
  server,
  { name = "authorize", token = good, action = "cases:read", tenant = "", type, ...call },
) {
  const { input, output, name: path } = AuthService.method[name];
  const json = { ...REQUESTS[name](token, action), tenant };
  const [isGrpc, isJson] = [type.includes("grpc"), type.includes("json")];
  const message = Buffer.from(
    isJson ? JSON.stringify(json) : toBinary(input, fromJson(input, json)),
  );
  const { message: spoil = (bytes) => bytes, body: wrap = (bytes) => bytes } = call;
  const { status, headers, body } = await send(server.url, {
    path: `/verdict.v1.AuthService/${path}`,
    http2: isGrpc || call.http2,
    method: call.method,
    headers: {
      "content-type": type,
      "x-api-key": call.key ?? keyOf("gateway"),
      "x-request-id": "r1",
      ...call.headers,
    },
    body: wrap(isGrpc ? framed(spoil(message)) : spoil(message)),
  });
  const binary = status === 200 && !isJson && body.length > 0;
  const text = binary
    ? JSON.stringify(toJson(output, fromBinary(output, body.subarray(isGrpc ? 5 : 0))))
    : `${body}`;
  const names = [
    "content-type",
    "x-request-id",
    "x-auth-reason",
    "grpc-status",
    "grpc-message",
    "grpc-status-details-bin",
  ];
  return {
    status,
    text: text.replace(VARYING, "$1").replace(/\d+ seconds/g, ""),
    ...Object.fromEntries(names.map((key) => [key, headers[key]])),
  };
}

async function compare(call) {
  const [ours, theirs] = await Promise.all([observe(fast, call), observe(adapterOnly, call)]);
  expect(ours).toEqual(theirs);
  expect(ours.status).not.toBe(500);
  expect(ours["grpc-status"]).not.toBe("13");
  return ours;
}

const both = (grpc, connect, value) => ({ headers: { [grpc]: value, [connect]: value } });
const CASES = [
  ["a good call", {}, true],
  ["a deadline", { headers: { "grpc-timeout": "30S", "connect-timeout-ms": "30000" } }, true],
  ["a malformed deadline", both("grpc-timeout", "connect-timeout-ms", "soon")],
  ["an unknown encoding", both("grpc-encoding", "content-encoding", "lzma")],
  ["no key", { key: "" }],
  ["a key without the permission", { key: keyOf("idle") }],
  ["another tenant", { tenant: "other" }],
  ["no action", { action: "" }],
  ["a wrong HTTP method", { method: "PUT" }],
  ["no body", { body: () => "" }],
  ["a cut body", { body: (bytes) => bytes.subarray(0, -3) }],
  ["a cut prefix", { body: (bytes) => bytes.subarray(0, 3) }],
  ["a cut message", { message: (bytes) => bytes.subarray(0, -3) }],
  ["compression that was not announced", { message: gzipSync }],
  ["a message over the limit", { action: "x".repeat(1024 * 1024) }],
];

test.each(
  TYPES.flatMap((type) =>
    CASES.map(([name, call, allowed = false]) => [type, name, call, allowed]),
  ),
)("%s, %s: the fast lane answers as the adapter does", async (type, _, call, allowed) => {
  for (const http2 of type.includes("grpc") ? [true] : [true, false]) {
    expect((await compare({ ...call, type, http2 })).text.includes('"allowed":true')).toBe(allowed);
  }
});

test.each([
  ["two frames", (bytes) => Buffer.concat([bytes, bytes])],
  ["a frame that claims 4 GiB", (bytes) => framed(bytes.subarray(5), 0, 2 ** 32 - 1)],
  ["a frame marked as compressed", (bytes) => framed(bytes.subarray(5), 1)],
])("%s is the same error in both", async (_, body) => {
  const call = { type: "application/grpc", body };
  const ours = await observe(fast, call);
  expect(ours).toEqual(await observe(adapterOnly, call));
  expect(ours).toMatchObject({ text: "", "grpc-status": expect.stringMatching(/^[1-9]/) });
});

test("random calls, some with a byte changed, get the same answer from both", async () => {
  const change = fc.tuple(fc.nat(30), fc.nat(255)).map(
    ([at, byte]) =>
      (bytes) =>
        bytes.map((old, i) => (i === at ? byte : old)),
  );
  const call = fc.record({
    name: fc.constantFrom(...Object.keys(REQUESTS)),
    type: fc.constantFrom(...TYPES, "application/grpc+proto", "application/json; charset=utf-8"),
    http2: fc.boolean(),
    token: fc.constantFrom(...tokens),
    action: fc.oneof(fc.constant("cases:read"), fc.string({ unit: "grapheme" })),
    tenant: fc.constantFrom("", "", "acme", "acme", "nöne"),
    key: fc.constantFrom(keyOf("gateway"), keyOf("gateway"), ADMIN_TOKEN, keyOf("idle"), ""),
    message: fc.option(change, { nil: undefined, freq: 2 }),
  });
  await fc.assert(
    fc.asyncProperty(call, async (each) => void (await compare(each))),
    { seed: 7700, numRuns: 200 },
  );
});
