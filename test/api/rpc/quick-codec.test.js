import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Authorization } from "../../../gen/envoy/service/auth/v3/external_auth_pb.js";
import { AuthService } from "../../../gen/verdict/v1/auth_pb.js";
import { quickCheck } from "../../../src/api/gateway/quick-check.js";
import { decode, encode } from "../../../src/api/rpc/codec.js";
import { quickAuthorize, quickBatch } from "../../../src/api/rpc/quick-authorize.js";
import { QuickReader } from "../../../src/api/rpc/quick-reader.js";
import { anyMessage, damaged } from "../../support/arbitrary-message.js";

const RUNS = { seed: 20, numRuns: 400 };

const outcome = (work) => {
  try {
    return work();
  } catch (error) {
    return `${error.code} ${error.message}`;
  }
};

describe.each([
  { desc: AuthService.method.authorize, quick: quickAuthorize },
  { desc: AuthService.method.batchAuthorize, quick: quickBatch },
  { desc: Authorization.method.check, quick: quickCheck },
])("the quick codec of $desc.name", ({ desc, quick }) => {
  const requests = anyMessage(desc.input).map((message) =>
    Buffer.from(toBinary(desc.input, message)),
  );

  test("reads what the library reads, and does so itself for ordinary requests", () => {
    let own = 0;
    fc.assert(
      fc.property(requests, (bytes) => {
        expect(decode({ desc, quick }, bytes, false)).toEqual(fromBinary(desc.input, bytes));
        if (typeof outcome(() => quick.read(new QuickReader(bytes))) === "object") {
          own++;
        }
      }),
      RUNS,
    );
    expect(own).toBeGreaterThan(RUNS.numRuns / 10);
  });

  test("agrees with the library about damaged and repeated input", () => {
    fc.assert(
      fc.property(damaged(requests), (bytes) => {
        expect(outcome(() => decode({ desc, quick }, bytes, false))).toEqual(
          outcome(() => decode({ desc }, bytes, false)),
        );
      }),
      { ...RUNS, numRuns: 1000 },
    );
  });

  test("writes the library's bytes", () => {
    fc.assert(
      fc.property(anyMessage(desc.output), fc.boolean(), (response, framed) => {
        const hex = (coded) => Buffer.from(encode(coded, response, false, framed)).toString("hex");
        expect(hex({ desc, quick })).toBe(hex({ desc }));
      }),
      RUNS,
    );
  });
});

test("names that share a slot are kept apart", () => {
  const names = [...Array.from({ length: 3000 }, (_, i) => `x-${i}`), "", "é", "n".repeat(33)];
  for (const name of [...names, ...names]) {
    expect(
      new QuickReader(Buffer.from([Buffer.byteLength(name), ...Buffer.from(name)])).name(),
    ).toBe(name);
  }
});

test.each([127, 128, 16_383, 16_384, 70_000, 2_097_152])(
  "a reply with %i bytes of text keeps its lengths",
  (size) => {
    const desc = AuthService.method.batchAuthorize;
    const response = create(desc.output, {
      results: [{ message: "m".repeat(size) }, { subject: "é".repeat(size) }],
    });
    const written = encode({ desc, quick: quickBatch }, response, false, false);
    expect(Buffer.compare(written, toBinary(desc.output, response))).toBe(0);
  },
);
