// Verdict uses a private part of another package only where it has no public way. Each test under
// "no public way" shows the public way falling short, so it fails once the package gains one.
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { connect, createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import * as connectCore from "@connectrpc/connect";
import * as connectNode from "@connectrpc/connect-node";
import { Command } from "commander";
import { Histogram } from "prom-client";
import { describe, expect, onTestFinished, test } from "vitest";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { codeToString } from "../../src/api/failures.js";

const { Code, ConnectError, createConnectRouter } = connectCore;
const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const source = ["src", "scripts", "bench"]
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => /\.[jt]s$/.test(file))
  .map((file) => readFileSync(file, "utf8"))
  .join("\n");

/** What Connect marks as private, and Verdict needs to write and read errors outside a handler. */
const CONNECT_HELPERS = [
  "codeToHttpStatus",
  "errorToJsonBytes",
  "findTrailerError",
  "setTrailerStatus",
];

/** Posts a body to Authorize through Connect's router, and resolves to the reply. */
function callRouter(options, authorize, contentType, bytes) {
  const [handler] = createConnectRouter(options).rpc(
    AuthService.method.authorize,
    authorize,
  ).handlers;
  return handler({
    httpVersion: "2.0",
    method: "POST",
    url: `http://127.0.0.1${handler.requestPath}`,
    header: new Headers({ "content-type": contentType }),
    body: (async function* () {
      yield bytes;
    })(),
    signal: new AbortController().signal,
  });
}

test("every path inside a package that is imported is one that the package exports", () => {
  const paths = source.matchAll(/(?:from |import\()"((?:@[\w-]+\/)?\w[\w-]*)(\/[^"]+)"/g);
  const imports = [...paths].map(([, name, path]) => ({ name, path }));
  expect(imports).toContainEqual({ name: "@bufbuild/protobuf", path: "/wkt" });
  for (const { name, path } of imports) {
    // Node refuses any other path of a package that lists its exports.
    expect(readJson(`node_modules/${name}/package.json`).exports, name + path).toBeDefined();
    expect(() => createRequire(import.meta.url).resolve(name + path)).not.toThrow();
  }
});

test("Connect is pinned, and only the known helpers come from its private modules", () => {
  const lists = source.matchAll(/^import \{([^}]+)\} from "@connectrpc\/connect\/protocol/gm);
  const names = [...lists].flatMap(([, list]) => list.match(/\w+/g));
  expect([...new Set(names)].sort()).toEqual(CONNECT_HELPERS);
  expect(readJson("package.json").dependencies["@connectrpc/connect"]).toMatch(/^[\d.]+$/);
});

test("Verdict's name for each code is the one that Connect sends", async () => {
  for (const code of Object.values(Code).filter(Number.isInteger)) {
    const fail = () => Promise.reject(new ConnectError("", code));
    const { body } = await callRouter({}, fail, "application/json", Buffer.from("{}"));
    expect(codeToString(code)).toBe(JSON.parse(await text(body)).code);
  }
});

describe("no public way", () => {
  // The fast lane and the HTTP routes answer without a Connect handler.
  test("Connect cannot put an error into a protocol's form outside its handlers", () => {
    const names = Object.keys({ ...connectCore, ...connectNode });
    expect(names.filter((name) => /error|status|trailer/i.test(name))).toEqual(["ConnectError"]);
    expect(Object.getOwnPropertyNames(ConnectError.prototype)).toEqual([
      "constructor",
      "findDetails",
    ]);
  });

  // Envoy's Check must turn every failure into a denial, so the adapter reads the reply's trailer.
  test("Connect's interceptors do not see a call that fails before its handler", async () => {
    let intercepted = 0;
    const count = (next) => (request) => {
      intercepted++;
      return next(request);
    };
    const statusOf = async (frame) => {
      const options = { interceptors: [count] };
      const reply = await callRouter(options, () => ({}), "application/grpc", Buffer.from(frame));
      await text(reply.body);
      return reply.trailer.get("grpc-status");
    };
    expect([await statusOf([0, 0, 0, 0, 0]), intercepted]).toEqual(["0", 1]);
    expect(await statusOf([0, 0, 0, 0, 9])).not.toBe("0");
    expect(intercepted).toBe(1);
  });

  // So platform/metrics.ts counts durations in arrays, and registers an object that has only `get`.
  test("prom-client's histogram takes values one at a time, and no counts made elsewhere", () => {
    const declared = /^export class Histogram<.*?^\}/ms.exec(
      readFileSync("node_modules/prom-client/index.d.ts", "utf8"),
    )[0];
    const methods = new Set(declared.match(/(?<=^\t)\w+(?=\()/gm));
    expect([...methods].join(" ")).toBe(
      "constructor observe get startTimer reset zero labels remove",
    );
    const histogram = new Histogram({ name: "seconds", help: "Time.", registers: [] });
    expect(() => histogram.observe({}, { value: 1, count: 2 })).toThrow(/not a valid number/);
  });

  // So server/listener.ts, which hands connections to an HTTP server, emits "listening" on it.
  test("Node times out no request of a server that is only handed connections", async () => {
    const stalledCall = async (headersTimeout, prepare) => {
      const http = createServer({ headersTimeout, connectionsCheckingInterval: 5 });
      prepare(http);
      const tcp = createTcpServer((socket) => http.emit("connection", socket));
      await once(tcp.listen(0, "127.0.0.1"), "listening");
      const socket = connect(tcp.address().port, "127.0.0.1");
      onTestFinished(() => {
        socket.destroy();
        tcp.close();
        http.close();
      });
      await once(socket, "connect");
      socket.write("GET / HTTP/1.1\r\n");
      return socket;
    };
    const untold = await stalledCall(1, () => {});
    const told = await stalledCall(100, (http) => http.emit("listening"));
    expect(await text(told)).toMatch(/^HTTP\/1.1 408/);
    expect(untold.bytesRead).toBe(0);
  });

  // So scripts/release/commands.js replaces `parseAsync` to get at a released build's commands,
  // which that build does not export.
  test("Commander's help does not say which options are required", () => {
    const helpWith = (method) => new Command("x")[method]("--key <file>").helpInformation();
    expect(helpWith("requiredOption")).toBe(helpWith("option"));
  });
});
