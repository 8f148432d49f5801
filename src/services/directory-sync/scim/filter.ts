import type { JsonValue } from "@bufbuild/protobuf";
import { type Compare, type Filter, parse } from "scim2-parse-filter";
import { isJsonObject } from "../../../platform/json.js";
import { quote } from "../../../platform/text.js";
import { asBoolean, listOf, member } from "./document.js";
import { ScimError } from "./error.js";
import { type Attribute, keysOf, type ResourceType, subAttribute } from "./schema.js";

export type { Filter };

const LONGEST_FILTER = 4096;

export function parseFilter(text: string): Filter {
  try {
    if (text.length > LONGEST_FILTER) {
      throw new ScimError("invalidFilter", "The filter is too long.");
    }
    // The parser doubles the backslashes in strings, so it is given their numbers in their place.
    const strings: string[] = [];
    const numbered = text.replace(
      /"(?:[^"\\]|\\.)*"/gs,
      (found) => `"${strings.push(unquote(found)) - 1}"`,
    );
    // It would also let the two halves of `emails[type eq "work"].value eq "x"` hold for different addresses.
    const bound = numbered.replace(
      /\[([^[\]]*)\]\.([\w$]+\s+(?:pr\b|\w\w\s+(?:"\d+"|[\w.+-]+)))/gi,
      "[($1) and $2]",
    );
    return withStrings(parse(bound), strings);
  } catch (error) {
    throw new ScimError(
      "invalidFilter",
      `The filter ${quote(text)} cannot be read, or is over ${LONGEST_FILTER} characters.`,
      error,
    );
  }
}

/** Some clients send `CORP\ada` without escaping the backslash. */
function unquote(literal: string): string {
  try {
    return JSON.parse(literal);
  } catch {
    return literal.slice(1, -1);
  }
}

function withStrings(filter: Filter, strings: string[]): Filter {
  if ("filters" in filter) {
    // The parser takes the word "constructor" for a logical operator.
    if (filter.op !== "and" && filter.op !== "or") {
      throw new ScimError("invalidFilter", "The filter has an unknown operator.");
    }
    return { ...filter, filters: filter.filters.map((each) => withStrings(each, strings)) };
  }
  if (filter.op === "not") {
    return { ...filter, filter: withStrings(filter.filter, strings) };
  }
  if (filter.op === "[]") {
    return { ...filter, valFilter: withStrings(filter.valFilter, strings) };
  }
  return filter.op !== "pr" && typeof filter.compValue === "string"
    ? { ...filter, compValue: strings[Number(filter.compValue)] ?? "" }
    : filter;
}

/** `within` is the attribute whose element is being tested; without it, `value` is a whole resource. */
export function matches(
  filter: Filter,
  value: JsonValue,
  type: ResourceType,
  within?: Attribute,
): boolean {
  const test = (inner: Filter) => matches(inner, value, type, within);
  if ("filters" in filter) {
    return filter.op === "and" ? filter.filters.every(test) : filter.filters.some(test);
  }
  if (filter.op === "not") {
    return !test(filter.filter);
  }

  let attribute: Attribute | undefined = within ?? type.root;
  let values = [value];
  for (const key of within ? filter.attrPath.split(".") : keysOf(filter.attrPath, type)) {
    attribute = subAttribute(attribute, key);
    values = values.flatMap((each) => listOf(member(each, key)));
  }
  if (filter.op === "pr") {
    return values.some((each) => each !== "");
  }
  if (filter.op === "[]") {
    return values.some((each) => matches(filter.valFilter, each, type, attribute ?? type.root));
  }
  if (filter.compValue === null) {
    return (values.length === 0) === (filter.op === "eq");
  }
  // `emails eq "x"` is about each address's value.
  const leaf = subAttribute(attribute, "value") ?? attribute;
  const leaves = values.map((each) => (isJsonObject(each) ? member(each, "value") : each));
  return filter.op === "ne"
    ? !leaves.some((each) => compare({ ...filter, op: "eq" }, each, leaf))
    : leaves.some((each) => compare(filter, each, leaf));
}

function compare(
  { op, compValue }: Compare,
  value: JsonValue | undefined,
  attribute: Attribute | undefined,
): boolean {
  if (value === undefined || typeof value === "object") {
    return false;
  }
  if (typeof value === "boolean") {
    return op === "eq" && value === asBoolean(compValue);
  }
  const read = (each: JsonValue) => {
    if (attribute?.type === "dateTime") {
      return Date.parse(String(each));
    }
    return typeof value === "number"
      ? Number(each)
      : attribute?.caseExact
        ? String(each)
        : String(each).toLowerCase();
  };
  const [a, b] = [read(value), read(compValue)];
  if (op === "co") {
    return String(a).includes(String(b));
  }
  if (op === "sw") {
    return String(a).startsWith(String(b));
  }
  if (op === "ew") {
    return String(a).endsWith(String(b));
  }
  return op === "eq"
    ? a === b
    : op === "gt"
      ? a > b
      : op === "ge"
        ? a >= b
        : op === "lt"
          ? a < b
          : a <= b;
}

/** Values of which the attribute at `path` (lower case, dotted) must have one, if the filter pins it down. */
export function pinned(
  filter: Filter,
  path: string,
  type: ResourceType,
  prefix = "",
): string[] | undefined {
  if ("filters" in filter) {
    const each = filter.filters.map((inner) => pinned(inner, path, type, prefix));
    return filter.op === "and"
      ? each.find(Boolean)
      : each.every(Boolean)
        ? (each.flat() as string[])
        : undefined;
  }
  if (filter.op === "not") {
    return undefined;
  }
  const at =
    prefix + (prefix ? filter.attrPath : keysOf(filter.attrPath, type).join(".")).toLowerCase();
  if (filter.op === "[]") {
    return pinned(filter.valFilter, path, type, `${at}.`);
  }
  // Empty values are not indexed.
  return filter.op === "eq" &&
    filter.compValue !== null &&
    filter.compValue !== "" &&
    (at === path || `${at}.value` === path)
    ? [String(filter.compValue)]
    : undefined;
}

/** The parts of a filter that are about one top-level attribute. */
export function termsAbout(filter: Filter, name: string, type: ResourceType): Filter[] {
  if ("filters" in filter) {
    return filter.filters.flatMap((each) => termsAbout(each, name, type));
  }
  if (filter.op === "not") {
    return termsAbout(filter.filter, name, type);
  }
  return keysOf(filter.attrPath, type)[0]?.toLowerCase() === name ? [filter] : [];
}
