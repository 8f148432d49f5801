import { Writable } from "node:stream";
import { Code, ConnectError } from "@connectrpc/connect";
import { describe, expect, test } from "vitest";
import { httpFailure, REQUEST_TOO_LARGE, rpcFailure } from "../../src/api/failures.js";
import * as errors from "../../src/platform/errors.js";
import { createLog } from "../../src/platform/log.js";

/** A logger, and the lines that it has written. */
function recordedLog() {
  const lines = [];
  const write = (line, _encoding, done) => {
    lines.push(JSON.parse(line));
    done();
  };
  return { log: createLog("debug", new Writable({ write })), lines };
}

test.each([
  ["invalid_argument", errors.invalidArgument, Code.InvalidArgument, 400],
  ["unauthenticated", errors.unauthenticated, Code.Unauthenticated, 401],
  ["permission_denied", errors.permissionDenied, Code.PermissionDenied, 403],
  ["not_found", errors.notFound, Code.NotFound, 404],
  ["already_exists", errors.alreadyExists, Code.AlreadyExists, 409],
  ["aborted", errors.conflict, Code.Aborted, 409],
  ["resource_exhausted", errors.exhausted, Code.ResourceExhausted, 429],
  ["unavailable", errors.unavailable, Code.Unavailable, 503],
])("%s reaches the caller with its message, and not its cause", (code, make, rpcCode, status) => {
  const { log, lines } = recordedLog();
  const error = make("Words for the caller.", new Error("private"));
  expect(rpcFailure(error, log, "r")).toMatchObject({
    code: rpcCode,
    rawMessage: "Words for the caller.",
  });
  expect(httpFailure(error, log, "r")).toEqual({ status, code, message: "Words for the caller." });
  // Only an outage is the operator's concern.
  expect(lines.map(({ error }) => error)).toEqual(
    code === "unavailable" ? ["Words for the caller. Cause: private"] : [],
  );
});

test.each([
  ["an internal error", errors.internal("private")],
  ["another system's failure", errors.upstreamFailure("private")],
  ["a library's error", new TypeError("private")],
  ["one that only looks coded", Object.assign(new Error("private"), { code: "not_found" })],
  ["a thrown string", "private"],
])("%s is logged, and the caller learns nothing of it", (_, error) => {
  const { log, lines } = recordedLog();
  const failure = httpFailure(error, log, "r");
  expect(failure).toEqual({ status: 500, code: "internal", message: "internal error" });
  expect(lines).toMatchObject([{ level: "error", requestId: "r", error: "private" }]);
});

test("HTTP 413 is chosen by the reason, whatever the message says", () => {
  const { log } = recordedLog();
  const tooLarge = new errors.VerdictError("resource_exhausted", "", { reason: REQUEST_TOO_LARGE });
  const other = errors.exhausted("The request is larger than the limit of 1 MiB.");
  expect(httpFailure(tooLarge, log, "r").status).toBe(413);
  expect(httpFailure(other, log, "r").status).toBe(429);
});

test("only Connect's prefix is taken off a message", () => {
  const parseError = Object.assign(new Error("1:3: no such token"), {
    rawMessage: "no such token",
  });
  expect(errors.messageOf(new ConnectError("Gone.", Code.NotFound))).toBe("Gone.");
  expect(errors.messageOf(parseError)).toBe("1:3: no such token");
});

describe("a logged error", () => {
  test("has its stack and those of its causes, but none of their fields", () => {
    const { log, lines } = recordedLog();
    const runQuery = () => Object.assign(new Error("no socket"), { parameters: ["hunter2"] });
    const inner = errors.internal("no rows", runQuery());
    log.warn({ error: errors.unavailable("Down.", inner) }, "failed");
    const [{ error, stack }] = lines;
    expect(error).toBe("Down. Cause: no rows");
    expect(stack).toMatch(
      /^\[unavailable\] .*Down\..*Caused by: \[internal\] .*no rows.*Caused by: .*no socket.*runQuery/s,
    );
    expect(JSON.stringify(lines)).not.toContain("hunter2");
  });

  test("may be its own cause", () => {
    const { log, lines } = recordedLog();
    const error = new Error("again");
    error.cause = error;
    log.error({ error }, "failed");
    expect(lines[0].stack).toContain("Caused by: Error: again");
  });
});
