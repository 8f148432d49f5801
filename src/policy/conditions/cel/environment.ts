import { type CelEnv, CelScalar, celEnv, celFunc } from "@bufbuild/cel";
import { strings } from "@bufbuild/cel/ext";
import { invalidArgument } from "../../../platform/errors.js";
import { meter } from "../meter.js";
import { type Call, nameOf } from "../tree.js";
import { collectionFunctions } from "./collections.js";
import { comparisonFunctions } from "./comparisons.js";
import { formatMethod } from "./format.js";
import { inCidr } from "./in-cidr.js";
import { numberFunctions } from "./numbers.js";
import { stringFunctions } from "./strings.js";
import { timeFunctions } from "./time.js";

// This folder is the one place where @bufbuild/cel is corrected: parse.ts for its parser,
// rewrite.ts for its evaluator, and the other files for its functions. Nothing is patched, so
// protovalidate's use of it is untouched.

const { DYN, STRING } = CelScalar;

/**
 * The functions that conditions can call. Each one replaces any earlier or standard function with
 * the same name and argument types.
 */
export const env: CelEnv = celEnv({
  funcs: [
    ...strings,
    ...stringFunctions,
    ...numberFunctions,
    ...timeFunctions,
    ...collectionFunctions,
    ...comparisonFunctions,
    formatMethod,
    inCidr,
    // rewrite.ts calls this in each turn of a loop, so that the turn counts towards the limit.
    celFunc("@tick", [DYN], DYN, (value) => {
      meter.spend(1);
      return value;
    }),
    // rewrite.ts puts this in place of a number that is out of range.
    celFunc("@fail", [STRING], DYN, (message) => {
      throw invalidArgument(message);
    }),
  ],
});

/** The types that a condition can name, as in `type(x) == string`. */
export const TYPE_NAMES = [
  ...["int", "uint", "double", "bool", "string", "bytes", "list", "map", "null_type", "type"],
  ...["google.protobuf.Timestamp", "google.protobuf.Duration"],
];

/**
 * The parser reads `sets.contains(a, b)` as a method of `sets`. This makes it a function with a
 * dotted name.
 */
export function resolveCall(parsed: Call): Call {
  const name = `${nameOf(parsed.target)}.${parsed.function}`;
  // With one argument, this is the string method `contains`, on a variable named `sets`.
  const isMethod = name === "sets.contains" && parsed.args.length === 1;
  return env.funcs.find(name) && !isMethod
    ? { ...parsed, function: name, target: undefined }
    : parsed;
}
