import type { JsonValue } from "@bufbuild/protobuf";
import { type Compare, type Filter, parse } from "scim2-parse-filter";
import { isJsonObject } from "../../../platform/json.js";
import { quote } from "../../../platform/text.js";
import { asBoolean, listOf, propertyOf } from "./document.js";
import { ScimError } from "./error.js";
import { type Attribute, keysOf, type ResourceType, subAttribute } from "./schema.js";

export type { Filter };

const LONGEST_FILTER = 4096;

/** Parses a filter (RFC 7644, section 3.4.2.2), working round the faults of the library. */
export function parseFilter(text: string): Filter {
  try {
    if (text.length > LONGEST_FILTER) {
      throw new ScimError("invalidFilter", "The filter is too long.");
    }
    // The parser doubles the backslashes in strings, so each string is replaced by its index here,
    // and put back afterwards.
    const strings: string[] = [];
    const numbered = text.replace(
      /"(?:[^"\\]|\\.)*"/gs,
      (found) => `"${strings.push(unquote(found)) - 1}"`,
    );
    // The parser would let the two halves of `emails[type eq "work"].value eq "x"` hold for
    // different addresses, so the second half is moved inside the brackets.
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

/** Reads a quoted string. Some clients send `CORP\ada` without escaping the backslash. */
function unquote(literal: string): string {
  try {
    return JSON.parse(literal);
  } catch {
    return literal.slice(1, -1);
  }
}

/** Puts the strings back in a parsed filter, in place of their indexes. */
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

/**
 * Whether a value passes the filter. The value is a whole resource or, given `within`, one element
 * of that attribute.
 */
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
    values = values.flatMap((each) => listOf(propertyOf(each, key)));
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
  const leaves = values.map((each) => (isJsonObject(each) ? propertyOf(each, "value") : each));
  const { op, compValue } = filter;
  return op === "ne"
    ? !leaves.some((each) => compare("eq", compValue, each, leaf))
    : leaves.some((each) => compare(op, compValue, each, leaf));
}

/** The comparison operators. `ne` is missing because `matches` negates `eq` over all values. */
const OPERATORS: Record<
  Exclude<Compare["op"], "ne">,
  (a: string | number, b: string | number) => boolean
> = {
  eq: (a, b) => a === b,
  co: (a, b) => String(a).includes(String(b)),
  sw: (a, b) => String(a).startsWith(String(b)),
  ew: (a, b) => String(a).endsWith(String(b)),
  gt: (a, b) => a > b,
  ge: (a, b) => a >= b,
  lt: (a, b) => a < b,
  le: (a, b) => a <= b,
};

function compare(
  op: keyof typeof OPERATORS,
  compValue: Compare["compValue"],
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
    if (typeof value === "number") {
      return Number(each);
    }
    return attribute?.caseExact ? String(each) : String(each).toLowerCase();
  };
  return OPERATORS[op](read(value), read(compValue));
}

/**
 * The values of which the attribute at `path` (dotted, in lower case) must have one to pass the
 * filter, or undefined if there is no such list. For `username`, the filter
 * `userName eq "a" or userName eq "b"` gives `["a", "b"]`, and `userName sw "a"` undefined.
 */
export function requiredValues(
  filter: Filter,
  path: string,
  type: ResourceType,
  prefix = "",
): string[] | undefined {
  if ("filters" in filter) {
    const each = filter.filters.map((inner) => requiredValues(inner, path, type, prefix));
    if (filter.op === "and") {
      return each.find(Boolean);
    }
    return each.every(Boolean) ? (each.flat() as string[]) : undefined;
  }
  if (filter.op === "not") {
    return undefined;
  }
  const at =
    prefix + (prefix ? filter.attrPath : keysOf(filter.attrPath, type).join(".")).toLowerCase();
  if (filter.op === "[]") {
    return requiredValues(filter.valFilter, path, type, `${at}.`);
  }
  // Empty values are not indexed.
  if (filter.op !== "eq" || filter.compValue === null || filter.compValue === "") {
    return undefined;
  }
  return at === path || `${at}.value` === path ? [String(filter.compValue)] : undefined;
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
