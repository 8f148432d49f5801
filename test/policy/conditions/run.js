import { create } from "@bufbuild/protobuf";
import { IdentitySchema } from "../../../gen/verdict/v1/auth_pb.js";
import { compileCondition, Variables } from "../../../src/policy/conditions/condition.js";

/** What a condition gives. It throws if the shortcut and the evaluator disagree. */
export function resultOf(source, { principal = {}, alsoKnownAs, context, now = 0 } = {}) {
  const [quick, full] = [true, false].map((shortcuts) => {
    const holder = { identity: create(IdentitySchema, principal), alsoKnownAs };
    return compileCondition(source, { shortcuts }).test(
      new Variables(holder, { action: "a", context, now }),
    );
  });
  if (quick.kind !== full.kind) {
    throw new Error(`The shortcut gives ${quick.kind}, and the evaluator ${full.kind}.`);
  }
  return full;
}

/** The lines of a block of text, for a table of conditions. */
export const lines = (block) =>
  block.raw[0]
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
