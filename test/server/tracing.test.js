import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { buffer } from "node:stream/consumers";
import { createClient } from "@connectrpc/connect";
import {
  createConnectTransport,
  createGrpcTransport,
  createGrpcWebTransport,
} from "@connectrpc/connect-node";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { keyOf, vouched } from "../support/clients.js";
import { startVerdict } from "../support/server.js";

/** The SDK is CommonJS. Files share a process, so no other test file may import it. */
const isSdkLoaded = () =>
  Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes("sdk-trace-base"));

const TRACE = "0af7651916cd43dd8448eb211c80319d";
const PARENT = "00f067aa0ba902b7";
const TENANTS = {
  acme: { clients: { gateway: { secret: keyOf("gateway"), permissions: ["decide"] } } },
};
const QUESTION = { credential: vouched("hush@example.com"), action: "cases:read" };
const AUTHORIZE = "verdict.v1.AuthService/Authorize";

let collector;
let posts;
let status;
beforeEach(async () => {
  posts = [];
  status = 200;
  collector = createServer(async (request, response) => {
    posts.push({ url: request.url, headers: request.headers, body: await buffer(request) });
    response.writeHead(status).end();
  }).listen(0, "127.0.0.1");
  await once(collector, "listening");
});
afterEach(() => {
  vi.unstubAllEnvs();
  collector.close();
});

const flat = (attributes) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
const batches = () => posts.flatMap(({ body }) => JSON.parse(body).resourceSpans);
const spans = () =>
  batches()
    .flatMap(({ scopeSpans }) => scopeSpans.flatMap((each) => each.spans))
    .map((span) => ({ ...span, ...flat(span.attributes) }));

/** Only the shutdown sends the spans, so every test also checks that it does. */
async function traced(variables, calls = (server) => server.api.authorize(QUESTION)) {
  const all = {
    EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    EXPORTER_OTLP_PROTOCOL: "http/json",
    BSP_SCHEDULE_DELAY: "600000",
    ...variables,
  };
  for (const [name, value] of Object.entries(all)) {
    vi.stubEnv(`OTEL_${name}`, value);
  }
  const server = await startVerdict(TENANTS);
  await calls(server).finally(server.close);
  return server;
}

test.each([
  [{ EXPORTER_OTLP_ENDPOINT: "" }, false],
  [{ SDK_DISABLED: "TRUE" }, false],
  [{ TRACES_EXPORTER: "none" }, false],
  [{ TRACES_EXPORTER: "zipkin" }, true],
  [{ EXPORTER_OTLP_PROTOCOL: "grpc" }, true],
  [{ EXPORTER_OTLP_ENDPOINT: "not a URL" }, true],
])("with %j the SDK is not loaded", async (variables, warns) => {
  const { logs } = await traced(variables);
  expect([isSdkLoaded(), posts]).toEqual([false, []]);
  expect(logs.some(({ msg }) => msg.startsWith("traces are off"))).toBe(warns);
});

test("each protocol's call is one span under the caller's, with no secret in it", async () => {
  const headers = (id) => ({
    traceparent: `00-${TRACE}-${PARENT}-01`,
    "x-request-id": id,
    "x-api-key": keyOf("gateway"),
  });
  await traced({}, async ({ url }) => {
    const call = (id, transport, httpVersion, more) =>
      createClient(AuthService, transport({ baseUrl: url, httpVersion })).authorize(
        { ...QUESTION, ...more },
        { headers: headers(id) },
      );
    const get = async (id, path) => (await fetch(url + path, { headers: headers(id) })).text();
    await call("grpc", createGrpcTransport, "2");
    await call("web", createGrpcWebTransport, "1.1");
    await call("connect1", createConnectTransport, "1.1");
    await call("connect2", createConnectTransport, "2");
    await expect(call("refused", createGrpcTransport, "2", { tenant: "other" })).rejects.toThrow(
      "does not belong",
    );
    await expect(call("behind", createGrpcTransport, "2", { minRevision: 999n })).rejects.toThrow(
      "unavailable",
    );
    await get("gateway", "/t/acme/gateway/envoy/reset/hush?token=hush");
    await get("keys", "/t/acme/.well-known/jwks.json?hush");
    await get("lost", "/hush");
    await get("probe", "/healthz");
  });

  const byId = Object.fromEntries(spans().map((span) => [span["verdict.request_id"], span]));
  const rpc = {
    name: AUTHORIZE,
    "verdict.tenant": "acme",
    "http.response.status_code": 200,
    status: { code: 0 },
  };
  expect(byId).toMatchObject({
    grpc: { ...rpc, "rpc.system.name": "grpc", "rpc.grpc.status_code": 0 },
    web: rpc,
    connect1: { ...rpc, "rpc.system.name": "connectrpc" },
    connect2: rpc,
    refused: { ...rpc, "rpc.grpc.status_code": 7 },
    behind: { "rpc.grpc.status_code": 14, status: { code: 2 } },
    gateway: {
      name: "GET /t/:tenant/gateway/envoy",
      "verdict.reason": "no_route",
      "http.response.status_code": 403,
    },
    keys: { name: "GET /t/:tenant/.well-known/jwks.json", "verdict.tenant": "acme" },
    lost: { name: "GET", "http.response.status_code": 404 },
  });
  expect(spans()).toHaveLength(9);
  for (const span of spans()) {
    expect(span).toMatchObject({ traceId: TRACE, parentSpanId: PARENT, kind: 2 });
  }
  expect(flat(batches()[0].resource.attributes)["service.name"]).toBe("verdict");
  expect(JSON.stringify(batches())).not.toMatch(/hush|-secret-/);
  expect(isSdkLoaded()).toBe(true);
});

test("an unsampled caller gets no span, and a malformed traceparent starts a new trace", async () => {
  await traced({}, async ({ api }) => {
    for (const traceparent of [`00-${TRACE}-${PARENT}-00`, "nonsense"]) {
      await api.authorize(QUESTION, { headers: { traceparent } });
    }
  });
  expect(spans().map(({ parentSpanId }) => parentSpanId)).toEqual([undefined]);
});

test("the sampler is obeyed", async () => {
  await traced({ TRACES_SAMPLER: "traceidratio", TRACES_SAMPLER_ARG: "0" });
  expect(posts).toEqual([]);
});

test("protobuf is the default, with the service's name and the exporter's headers", async () => {
  await traced({
    EXPORTER_OTLP_PROTOCOL: "",
    SERVICE_NAME: "doorman",
    EXPORTER_OTLP_HEADERS: "x-team=blue",
  });
  expect(posts).toMatchObject([
    { url: "/v1/traces", headers: { "content-type": "application/x-protobuf", "x-team": "blue" } },
  ]);
  expect(posts[0].body.toString()).toMatch(new RegExp(`doorman.*${AUTHORIZE}`, "s"));
});

test("a collector that refuses fails neither a call nor the shutdown", async () => {
  status = 500;
  await traced({});
  expect(posts).toHaveLength(1);
});
