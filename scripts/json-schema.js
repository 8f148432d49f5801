// Writes verdict.schema.json from config.proto. With --print, it goes to standard output instead.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { createFileRegistry, fromBinary, getOption, ScalarType } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const run = (tool, args, input) => execFileSync(`node_modules/.bin/${tool}`, args, { input });

// From buf, since the generated code has no comments in its descriptors.
const image = run("buf", ["build", "--as-file-descriptor-set", "-o", "-"]);
const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, image));
const RULES = registry.getExtension("buf.validate.field");

const reference = { $ref: "#/definitions/Reference" };
const definitions = {
  Reference: {
    description: "${VARIABLE} or ${file:PATH}",
    type: "string",
    pattern: "\\$\\{[^}]+\\}",
  },
};
// The loader reads any scalar as text where it wants text, and one value as a list of one.
const TEXT = { type: ["string", "number", "boolean"] };
const listOf = (items, more) => ({ anyOf: [{ type: "array", items, ...more }, items] });

function commentOf(message, field) {
  const { messageType, sourceCodeInfo } = message.file.proto;
  const path = [
    4,
    messageType.indexOf(message.proto),
    ...(field ? [2, message.proto.field.indexOf(field.proto)] : []),
  ];
  const location = sourceCodeInfo.location.find((each) => each.path.join() === path.join());
  return location?.leadingComments.trim().replace(/\s+/g, " ") || undefined;
}

const limitsOf = ({ pattern, minLen, maxLen } = {}) => ({
  pattern: pattern || undefined,
  minLength: Number(minLen) || undefined,
  maxLength: Number(maxLen) || undefined,
});

function scalar(type, rules) {
  if (type === ScalarType.BOOL) {
    return { anyOf: [{ type: "boolean" }, { enum: ["yes", "no", "on", "off"] }, reference] };
  }
  if (type === ScalarType.UINT32) {
    const range = { minimum: rules?.greaterThan.value ?? 0, maximum: rules?.lessThan.value };
    return { anyOf: [{ type: "integer", ...range }, reference] };
  }
  if (type !== ScalarType.STRING) {
    throw new Error(`No JSON Schema for ${ScalarType[type]}.`);
  }
  if (rules?.in.length > 0) {
    return { anyOf: [{ enum: rules.in }, reference] };
  }
  const text = { ...TEXT, ...limitsOf(rules) };
  return text.pattern ? { anyOf: [text, reference] } : text;
}

function value(field, rules) {
  const { message } = field;
  if (field.parent.name === "ClaimNames") {
    return listOf(TEXT);
  }
  if (!message) {
    return scalar(field.scalar, rules?.type.value);
  }
  if (message.typeName === "google.protobuf.Struct") {
    return { type: ["object", "string"] };
  }
  if (message.typeName === "google.protobuf.ListValue") {
    return listOf(TEXT);
  }
  definitions[message.name] ??= object(message);
  return { $ref: `#/definitions/${message.name}` };
}

function property(field) {
  const rules = getOption(field, RULES);
  const own = rules.type.value;
  if (field.fieldKind === "list") {
    return listOf(value(field, own?.items), { minItems: Number(own?.minItems) || undefined });
  }
  if (field.fieldKind !== "map") {
    return field.message ? { allOf: [value(field)] } : value(field, rules);
  }
  const propertyNames = own?.keys && limitsOf(own.keys.type.value);
  return { type: ["object", "null"], propertyNames, additionalProperties: value(field) };
}

function object(message) {
  const properties = message.fields.map((field) => [
    field.name,
    { description: commentOf(message, field), ...property(field) },
  ]);
  return {
    description: commentOf(message),
    type: ["object", "null"],
    properties: Object.fromEntries(properties),
    additionalProperties: false,
  };
}

const root = object(registry.getMessage("verdict.v1.Config"));
const schema = {
  $schema: "http://json-schema.org/draft-07/schema#",
  title: "Verdict configuration",
  ...root,
  type: "object",
  properties: { $schema: { type: "string" }, ...root.properties },
  required: ["tenants"],
  definitions,
};
const text = run(
  "biome",
  ["format", "--stdin-file-path=verdict.schema.json"],
  JSON.stringify(schema),
);
if (process.argv.includes("--print")) {
  process.stdout.write(text);
} else {
  writeFileSync("verdict.schema.json", text);
}
