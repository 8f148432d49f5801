import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http2";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { create, toBinary } from "@bufbuild/protobuf";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { AuthorizeResponseSchema } from "../../../gen/verdict/v1/auth_pb.js";
import { decisionClient, singleCall } from "../../../src/cli/loadgen/decision-calls.js";
import { grpcBody } from "../../../src/cli/loadgen/grpc-client.js";
import { parseRequests } from "../../../src/cli/loadgen/requests.js";
import { faultOf, runLoad } from "../../../src/cli/loadgen/run.js";
import { casesTenant } from "../../support/cases.js";
import { keyOf } from "../../support/clients.js";
import { spawnVerdict } from "../../support/process.js";
import { startVerdict } from "../../support/server.js";
import { newSigner } from "../../support/tokens.js";

describe("the command, against a real server", () => {
  const folder = mkdtempSync(join(tmpdir(), "verdict-load-"));
  let server;
  let token;
  let files = 0;
  beforeAll(async () => {
    const signer = await newSigner();
    token = await signer.sign({ sub: "rita", groups: ["case-reviewers"] });
    server = await startVerdict({ acme: casesTenant(signer.provider()) });
  });
  afterAll(async () => {
    rmSync(folder, { recursive: true });
    await server.close();
  });
  const file = (...lines) => {
    const path = join(folder, `${++files}`);
    writeFileSync(path, lines.join("\n"));
    return path;
  };
  const load = (args, key = keyOf("gateway")) =>
    spawnVerdict(["load", "--url", server.url, "--seconds", "1", ...args], { VERDICT_KEY: key })
      .exited;
  const line = (action, expect) => JSON.stringify({ credential: { token }, action, expect });

  test("counts wrong answers, names their requests and exits with 1", async () => {
    const requests = file(
      line("cases:read", { allowed: true, subject: "rita" }),
      line("users:read", { allowed: true }),
    );
    const { code, stdout, stderr } = await load(["--requests", requests, "--rate", "40", "--json"]);
    const summary = JSON.parse(stdout);
    expect(summary).toMatchObject({
      answers: 20,
      wrong: 20,
      refused: 0,
      reasons: { granted: 20, no_grant: 20 },
    });
    expect(summary.histogram.reduce((sum, { count }) => sum + count, 0)).toBe(20);
    expect(stderr).toContain("request 2: expected");
    expect(code).toBe(1);
  });

  test("sends generated batches in a closed loop", async () => {
    const args = [
      "--action",
      "cases:read",
      "--batch",
      "5",
      "--resources",
      "50",
      "--expect",
      "allow",
      "--in-flight",
      "2",
    ];
    const { code, stdout } = await load(["--tokens", file(token), ...args]);
    expect(stdout).toMatch(/ 0 wrong.*Reasons +granted [\d,]+\n.*p99\.9.*#/s);
    expect(code).toBe(0);
  });

  test("does not take a wrong key for overload", async () => {
    const { code, stdout, stderr } = await load(
      ["--requests", file(line("a:b")), "--rate", "5", "--json"],
      keyOf("other"),
    );
    expect(JSON.parse(stdout)).toMatchObject({ answers: 0, refused: 0, failed: 5 });
    expect(stderr).toContain("Unauthenticated");
    expect(code).toBe(1);
  });

  test("takes no address but plain loopback", async () => {
    const { code, stderr } = await load(["--url", server.url.replace("http:", "https:")]);
    expect(stderr).toContain("only to this machine");
    expect(code).toBe(1);
  });
});

test.each([
  ['{"credential": {"token": secret}}', /^Line 1: This is not a JSON object\.$/],
  ['{"action": "a", "expect": {"alowed": true}}', /expect takes/],
  ['{"checks": [{"action": "a"}], "expect": []}', /one entry for each check/],
  ['{"action": "a"}\n{"checks": []}', /Line 2: Give only batches/],
])("refuses the requests %s", (text, message) => {
  expect(() => parseRequests(text)).toThrow(message);
});

describe("against a mock", () => {
  const GRANT = grpcBody(
    toBinary(
      AuthorizeResponseSchema,
      create(AuthorizeResponseSchema, { allowed: true, reason: "granted" }),
    ),
  );
  const HEAD = { ":status": 200, "content-type": "application/grpc" };
  const grant = (stream, n) => {
    // Ever-new headers turn the HPACK table over, as request ids do.
    stream.respond({ ...HEAD, "x-request-id": `${n}` }, { waitForTrailers: true });
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" })).end(GRANT);
  };
  async function run(answer, plan) {
    let n = 0;
    const server = createServer().on("session", (session) => session.on("error", () => {}));
    server.on("stream", (stream) => answer(stream.on("error", () => {}).resume(), n++));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    const calls = [singleCall({ action: "a" }, { allowed: true })];
    return runLoad({ client: decisionClient(server.address().port, "key"), calls, ...plan });
  }

  test("a stall is charged to every call that was due during it", async () => {
    const stallFirst = (stream, n) =>
      n === 0 ? setTimeout(grant, 600, stream, n) : grant(stream, n);
    const { answers, latency } = await run(stallFirst, { rate: 100, seconds: 0.4, inFlight: 1 });
    expect(answers).toBe(40);
    // Only one call was held, and even the last was due 200 ms before its release. A slow machine
    // only adds to this.
    expect(latency.min).toBeGreaterThan(190_000);
  });

  test("refusals are counted apart, and are no fault", async () => {
    const shedCall = (stream, n) => {
      if (n % 3 === 0) {
        grant(stream, n);
      } else if (n % 3 === 1) {
        stream.respond({ ...HEAD, "grpc-status": "14" }, { endStream: true });
      } else {
        stream.close(7);
      }
    };
    const result = await run(shedCall, { rate: 3000, seconds: 0.3, inFlight: 16 });
    expect(result).toMatchObject({
      answers: 300,
      refused: 600,
      wrong: 0,
      failed: 0,
      unanswered: 0,
    });
    expect(faultOf(result)).toBeUndefined();
  });

  test("a server that never answers cannot hold the run", async () => {
    const result = await run(() => {}, { rate: 100, seconds: 0.1, inFlight: 2, graceSeconds: 0.1 });
    expect(faultOf(result)).toContain("10 unanswered");
  });
});
