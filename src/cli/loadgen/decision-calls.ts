// Authorize and BatchAuthorize as calls that check their own answers.
import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import {
  AuthorizeRequestSchema,
  BatchAuthorizeRequestSchema,
} from "../../../gen/verdict/v1/auth_pb.js";
import { upstreamFailure } from "../../platform/errors.js";
import { type GrpcCall, grpcBody, grpcClient } from "./grpc-client.js";

/** The gRPC path for single decisions. */
export const AUTHORIZE = "/verdict.v1.AuthService/Authorize";
/** The gRPC path for batches of decisions. */
export const BATCH_AUTHORIZE = "/verdict.v1.AuthService/BatchAuthorize";

/** The fields of a decision that the generator can check. */
export interface Answer {
  allowed: boolean;
  reason: string;
  subject: string;
}

/** The answer that a call must get. A field that is left out is not checked. */
export type Expected = Partial<Answer>;

/** A count of decisions by reason, for calls to add to. */
export type Reasons = Map<string, number>;

/** A client that calls one decision method on a loopback port, with a caller's key. */
export const decisionClient = (port: number, key: string, path = AUTHORIZE) =>
  grpcClient({ port, path, metadata: { authorization: `Bearer ${key}` } });

/** An `Authorize` call. Each answer's reason is counted in `reasons`, if that is given. */
export function singleCall(
  request: MessageInitShape<typeof AuthorizeRequestSchema>,
  expected: Expected,
  reasons?: Reasons,
): GrpcCall {
  return {
    body: grpcBody(toBinary(AuthorizeRequestSchema, create(AuthorizeRequestSchema, request))),
    check: (reply) => compare(new ReplyReader(reply).answer(reply.length), expected, reasons),
  };
}

/** A `BatchAuthorize` call. `expected` has one entry for each check. */
export function batchCall(
  request: MessageInitShape<typeof BatchAuthorizeRequestSchema>,
  expected: Expected[],
  reasons?: Reasons,
): GrpcCall {
  return {
    body: grpcBody(
      toBinary(BatchAuthorizeRequestSchema, create(BatchAuthorizeRequestSchema, request)),
    ),
    check(reply) {
      const answers = new ReplyReader(reply).answers();
      if (answers.length !== expected.length) {
        return `expected ${expected.length} results, got ${answers.length}`;
      }
      const faults = answers.map((answer, i) => compare(answer, expected[i] as Expected, reasons));
      const first = faults.findIndex(Boolean);
      return first < 0 ? undefined : `check ${first + 1}: ${faults[first]}`;
    },
  };
}

function compare(
  answer: Answer,
  expected: Expected,
  reasons: Reasons | undefined,
): string | undefined {
  reasons?.set(answer.reason, (reasons.get(answer.reason) ?? 0) + 1);
  const { allowed = answer.allowed, reason = answer.reason, subject = answer.subject } = expected;
  if (answer.reason === "") {
    return "the answer has no reason";
  }
  if (allowed === answer.allowed && reason === answer.reason && subject === answer.subject) {
    return undefined;
  }
  return `expected ${JSON.stringify(expected)}, got ${JSON.stringify(answer)}`;
}

const VARINT = 0;
const DELIMITED = 2;
const TAG = {
  results: (1 << 3) | DELIMITED,
  allowed: (1 << 3) | VARINT,
  reason: (2 << 3) | DELIMITED,
  subject: (4 << 3) | DELIMITED,
};

/**
 * Reads only the checked fields of a reply. Decoding a whole batch would take the generator as long
 * as deciding it takes the server.
 */
class ReplyReader {
  #at = 0;

  constructor(private readonly bytes: Buffer) {}

  answers(): Answer[] {
    const answers: Answer[] = [];
    while (this.#at < this.bytes.length) {
      const tag = this.#varint();
      if (tag === TAG.results) {
        answers.push(this.answer(this.#fieldEnd()));
      } else {
        this.#skip(tag);
      }
    }
    return answers;
  }

  answer(end: number): Answer {
    const answer = { allowed: false, reason: "", subject: "" };
    while (this.#at < end) {
      const tag = this.#varint();
      if (tag === TAG.allowed) {
        answer.allowed = this.#varint() !== 0;
      } else if (tag === TAG.reason) {
        answer.reason = this.#string();
      } else if (tag === TAG.subject) {
        answer.subject = this.#string();
      } else {
        this.#skip(tag);
      }
    }
    return answer;
  }

  #string(): string {
    const end = this.#fieldEnd();
    const text = this.bytes.toString("utf8", this.#at, end);
    this.#at = end;
    return text;
  }

  #skip(tag: number): void {
    if ((tag & 7) === VARINT) {
      this.#varint();
    } else if ((tag & 7) === DELIMITED) {
      this.#at = this.#fieldEnd();
    } else {
      throw upstreamFailure("a reply is not a decision");
    }
  }

  #fieldEnd(): number {
    const end = this.#varint() + this.#at;
    if (!(end <= this.bytes.length)) {
      throw upstreamFailure("a reply is cut short");
    }
    return end;
  }

  #varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.bytes.readUInt8(this.#at++);
      value += (byte & 127) * scale;
      if (byte < 128) {
        return value;
      }
    }
  }
}
