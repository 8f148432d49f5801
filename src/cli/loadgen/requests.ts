// The calls of a run, from a file of requests or a file of tokens.
import { fromJson, type JsonObject, type JsonValue } from "@bufbuild/protobuf";
import {
  AuthorizeRequestSchema,
  BatchAuthorizeRequestSchema,
} from "../../../gen/verdict/v1/auth_pb.js";
import { messageOf } from "../../platform/errors.js";
import {
  AUTHORIZE,
  BATCH_AUTHORIZE,
  batchCall,
  type Expected,
  type Reasons,
  singleCall,
} from "./decision-calls.js";
import type { GrpcCall } from "./grpc-client.js";

export interface Requests {
  path: string;
  calls: GrpcCall[];
  /** Filled as the answers come. */
  reasons: Reasons;
}

export interface Generated {
  tenant?: string;
  action: string;
  resourceType: string;
  resources: number;
  batch?: number;
  expected: Expected;
}

const EXPECTED_TYPES: Record<string, string> = {
  allowed: "boolean",
  reason: "string",
  subject: "string",
};

/** Each line is a request as JSON, with an optional `expect`. One with `checks` is a batch. */
export function parseRequests(text: string, tenant = ""): Requests {
  const reasons: Reasons = new Map();
  let batches: boolean | undefined;
  const calls = text.split("\n").flatMap((line, i) => {
    if (line.trim() === "") {
      return [];
    }
    try {
      const { expect, ...fields } = parseObject(line);
      batches ??= "checks" in fields;
      if (batches !== "checks" in fields) {
        throw new Error("Give only batches, or only single requests.");
      }
      const json = { tenant, ...fields };
      if (!batches) {
        return singleCall(fromJson(AuthorizeRequestSchema, json), expectedOf(expect), reasons);
      }
      const request = fromJson(BatchAuthorizeRequestSchema, json);
      const each = Array.isArray(expect) ? expect : request.checks.map(() => expect);
      if (each.length !== request.checks.length) {
        throw new Error("expect needs one entry for each check.");
      }
      return batchCall(request, each.map(expectedOf), reasons);
    } catch (cause) {
      throw new Error(`Line ${i + 1}: ${messageOf(cause)}`);
    }
  });
  return { path: batches ? BATCH_AUTHORIZE : AUTHORIZE, calls, reasons };
}

/** One token a line. Makes enough calls to use every token and every resource. */
export function generateRequests(text: string, options: Generated): Requests {
  const { tenant, action, resourceType: type, resources, batch, expected } = options;
  const tokens = text
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
  const reasons: Reasons = new Map();
  const check = (n: number) => ({ action, resource: { type, id: `${type}-${n % resources}` } });
  const length = tokens.length && Math.max(tokens.length, Math.ceil(resources / (batch ?? 1)));
  const calls = Array.from({ length }, (_, i) => {
    const who = {
      tenant,
      credential: { kind: { case: "token" as const, value: tokens[i % tokens.length] as string } },
    };
    if (!batch) {
      return singleCall({ ...who, ...check(i) }, expected, reasons);
    }
    const checks = Array.from({ length: batch }, (_, j) => check(i * batch + j));
    return batchCall(
      { ...who, checks },
      checks.map(() => expected),
      reasons,
    );
  });
  return { path: batch ? BATCH_AUTHORIZE : AUTHORIZE, calls, reasons };
}

const isObject = (value: unknown): value is JsonObject =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function parseObject(line: string): JsonObject {
  try {
    const value: unknown = JSON.parse(line);
    if (isObject(value)) {
      return value;
    }
  } catch {
    // The parser's own message quotes the line, which may hold a token.
  }
  throw new Error("This is not a JSON object.");
}

/** Strict, since a misspelt key would check nothing and pass. */
function expectedOf(value: JsonValue = {}): Expected {
  if (
    isObject(value) &&
    Object.entries(value).every(([key, each]) => typeof each === EXPECTED_TYPES[key])
  ) {
    return value;
  }
  throw new Error('expect takes "allowed" (true or false), "reason" and "subject".');
}
