// The cases of the CEL specification, each as the condition of a rule and the result that it must
// give.
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { file_cel_expr_conformance_proto2_test_all_types } from "@bufbuild/cel-spec/cel/expr/conformance/proto2/test_all_types_pb.js";
import { file_cel_expr_conformance_proto3_test_all_types } from "@bufbuild/cel-spec/cel/expr/conformance/proto3/test_all_types_pb.js";
import { SimpleTestFileSchema } from "@bufbuild/cel-spec/cel/expr/conformance/test/simple_pb.js";
import { createRegistry, toJson } from "@bufbuild/protobuf";
import { fromText } from "@bufbuild/protobuf/txtpb";
import * as wellKnown from "@bufbuild/protobuf/wkt";

const FOLDER = "../shared/data/cel";

const registry = createRegistry(
  file_cel_expr_conformance_proto2_test_all_types,
  file_cel_expr_conformance_proto3_test_all_types,
  ...Object.values(wellKnown).filter((each) => each.kind === "file"),
);

class NotApplicable extends Error {}

/**
 * Each is `{name, when, context, expected}`, with `expected` "true", "false" or "error", or
 * `{name, skipped}`.
 */
export function readCases() {
  const files = readdirSync(FOLDER).filter((file) => file.endsWith(".textproto"));
  return files.sort().flatMap((file) => {
    const { section } = fromText(SimpleTestFileSchema, readFileSync(join(FOLDER, file), "utf8"), {
      registry,
    });
    return section.flatMap(({ name, test }) =>
      test.map((each) => ({
        name: `${basename(file, ".textproto")}/${name}/${each.name}`,
        ...translate(each),
      })),
    );
  });
}

function translate(test) {
  try {
    const context = {};
    /**
     * Puts a value in the request, so that the expected result does not pass through the parser
     * under test.
     */
    const given = (value) => {
      const key = `v${Object.keys(context).length}`;
      context[key] = value;
      return `context.${key}`;
    };
    return { ...ruleFor(test, given), context };
  } catch (error) {
    if (error instanceof NotApplicable) {
      return { skipped: error.message };
    }
    throw error;
  }
}

function ruleFor({ expr, bindings, resultMatcher }, given) {
  if (/TestAllTypes|NestedTestAllTypes/.test(expr)) {
    throw new NotApplicable("it needs the specification's test messages");
  }
  let source = expr;
  for (const [name, { kind }] of Object.entries(bindings)) {
    if (!/^\w+$/.test(name) || ["true", "false", "null"].includes(name)) {
      throw new NotApplicable("it needs a variable whose name has a dot or is a keyword");
    }
    source = `cel.bind(${name}, ${literalOf(kind.value, given)}, ${source}\n)`;
  }
  if (resultMatcher.case === "evalError") {
    // Any value gives true here, so only an error of the expression itself is an error of the rule.
    return { when: `size([${source}\n]) == 1`, expected: "error" };
  }
  const kind = resultMatcher.value?.kind ?? { case: "boolValue", value: true };
  if (kind.case === "boolValue") {
    return { when: source, expected: String(kind.value) };
  }
  return {
    when: `cel.bind(result, ${source}\n, ${testFor("result", { kind }, given)})`,
    expected: "true",
  };
}

/** An expression that gives this value. */
function literalOf({ kind: { case: kind, value } }, given) {
  switch (kind) {
    case "nullValue":
      return "null";
    case "boolValue":
    case "stringValue":
      return given(value);
    case "int64Value":
      return `int(${given(String(value))})`;
    case "uint64Value":
      return `uint(${given(String(value))})`;
    case "doubleValue":
      return `double(${given(Object.is(value, -0) ? "-0" : String(value))})`;
    case "bytesValue":
      return `b"${Buffer.from(value).toString("hex").replace(/../g, "\\x$&")}"`;
    case "listValue":
      return `[${value.values.map((item) => literalOf(item, given))}]`;
    case "mapValue":
      return `{${value.entries.map((entry) => `${literalOf(entry.key, given)}: ${literalOf(entry.value, given)}`)}}`;
    default:
      return timeLiteralOf(value, given);
  }
}

function timeLiteralOf(packed, given) {
  const [, type] = /google\.protobuf\.(Timestamp|Duration)$/.exec(packed.typeUrl) ?? [];
  if (!type) {
    throw new NotApplicable("it needs the specification's test messages");
  }
  const json = toJson(
    registry.getMessage(`google.protobuf.${type}`),
    wellKnown.anyUnpack(packed, registry),
  );
  return `${type.toLowerCase()}(${given(json)})`;
}

/**
 * A test that `path` has exactly this value and type. CEL's own == would take 1 for 1.0, and 0.0
 * for -0.0.
 */
function testFor(path, expected, given) {
  const { case: kind, value } = expected.kind;
  const all = (type, ...tests) => [`type(${path}) == ${type}`, ...tests].join(" && ");
  switch (kind) {
    case "nullValue":
      return all("null_type");
    case "boolValue":
      return all("bool", `${path} == ${given(value)}`);
    case "stringValue":
      return all("string", `${path} == ${given(value)}`);
    case "int64Value":
      return all("int", `string(${path}) == ${given(String(value))}`);
    case "uint64Value":
      return all("uint", `string(${path}) == ${given(String(value))}`);
    case "doubleValue":
      return all(
        "double",
        `string(${path}) == ${given(String(value))}`,
        `string(1.0 / ${path}) == ${given(String(1 / value))}`,
      );
    case "bytesValue":
      return all("bytes", `"%x".format([${path}]) == ${given(Buffer.from(value).toString("hex"))}`);
    case "typeValue":
      return all("type", `"%s".format([${path}]) == ${given(value)}`);
    case "listValue":
      return all(
        "list",
        `size(${path}) == ${value.values.length}`,
        ...value.values.map((item, i) => testFor(`${path}[${i}]`, item, given)),
      );
    case "mapValue":
      return all(
        "map",
        `size(${path}) == ${value.entries.length}`,
        ...value.entries.map((entry) =>
          testFor(`${path}[${literalOf(entry.key, given)}]`, entry.value, given),
        ),
      );
    default:
      return `${path} == ${timeLiteralOf(value, given)}`;
  }
}
