import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parse } from "yaml";

const text = readFileSync("verdict.schema.json", "utf8");
const root = JSON.parse(text);

const typeOf = (v) => (v === null ? "null" : Array.isArray(v) ? "array" : typeof v);
const membersOf = (v) => (typeOf(v) === "object" ? Object.entries(v) : []);
const on = (type, check) => (rule, v) => typeOf(v) !== type || check(rule, v);

// The keywords that the generator writes. Any other throws.
const KEYWORDS = {
  ...Object.fromEntries(
    ["$schema", "title", "description", "definitions"].map((name) => [name, () => true]),
  ),
  $ref: (ref, v) => fits(root.definitions[ref.split("/").pop()], v),
  anyOf: (all, v) => all.some((each) => fits(each, v)),
  allOf: (all, v) => all.every((each) => fits(each, v)),
  enum: (all, v) => all.includes(v),
  type: (types, v) =>
    [types].flat().some((type) => (type === "integer" ? Number.isInteger(v) : type === typeOf(v))),
  required: on("object", (names, v) => names.every((name) => name in v)),
  properties: (all, v) => membersOf(v).every(([key, member]) => fits(all[key] ?? {}, member)),
  additionalProperties: (rule, v, { properties = {} }) =>
    membersOf(v).every(([key, member]) => key in properties || (rule && fits(rule, member))),
  propertyNames: (rule, v) => membersOf(v).every(([key]) => fits(rule, key)),
  items: on("array", (rule, v) => v.every((item) => fits(rule, item))),
  minItems: on("array", (n, v) => v.length >= n),
  pattern: on("string", (pattern, v) => new RegExp(pattern).test(v)),
  minLength: on("string", (n, v) => v.length >= n),
  maxLength: on("string", (n, v) => v.length <= n),
  minimum: on("number", (n, v) => v >= n),
  maximum: on("number", (n, v) => v <= n),
};
const fits = (schema, v) =>
  Object.entries(schema).every(([keyword, rule]) => KEYWORDS[keyword](rule, v, schema));

test("the schema is current: run scripts/json-schema.js", () => {
  expect(
    execFileSync(process.execPath, ["scripts/json-schema.js", "--print"], { encoding: "utf8" }),
  ).toBe(text);
  expect(root.definitions.Rule.properties.name.description).toBe("Unique in the tenant.");
});

test.each([
  "examples/cases.yaml",
  "examples/sign-on.yaml",
  "examples/authzen/todo.yaml",
  "test/config/example.yaml",
])("%s satisfies it", (file) => expect(fits(root, parse(readFileSync(file, "utf8")))).toBe(true));

test.each([
  { rolez: {} },
  { roles: { a: { scope: [] } } },
  { authorization: { type: "rbac" } },
  { clients: { "a b": {} } },
  { clients: { a: { permissions: ["all"] } } },
  { tokens: { ttl_seconds: 0 } },
])("%j does not", (a) => expect(fits(root, { tenants: { a } })).toBe(false));
