// Messages for CEL that other products accept and conditions do not. Each says what to write
// instead.

const notSupported = (what: string, instead: string) => `${what} not supported; ${instead}`;

/** The message for `a.?b`, `a[?b]` and the functions on optional values. */
export const OPTIONALS = notSupported("optional values are", "write has(a.b) ? a.b : fallback");

/** The message for a field name that is quoted with backticks. */
export const QUOTED_FIELDS = notSupported(
  "field names in backticks are",
  'write a["b-c"], or "b-c" in a',
);

/** The message for a protobuf message that is written out, as in `Type{field: 1}`. */
export const MESSAGE_LITERALS = notSupported(
  "message literals are",
  "write a map, a plain value, timestamp() or duration()",
);

const TWO_VARIABLES = notSupported(
  "macros with two variables are",
  "loop over the keys and index with them, as in m.all(k, m[k] > 0), or use map() and filter()",
);

const NETWORKS = notSupported(
  "the ip and cidr functions are",
  'write address.inCidr("10.0.0.0/8")',
);

const REGEX = notSupported(
  "the regex functions are",
  "use matches(), split(), replace() or substring()",
);

const BY_NAMESPACE = new Map([
  ["optional", OPTIONALS],
  [
    "math",
    notSupported("the math functions are", "use comparisons and int(), as in a > b ? a : b"),
  ],
  [
    "base64",
    notSupported("the base64 functions are", "have the application send the decoded value"),
  ],
  [
    "json",
    notSupported("the json functions are", "have the application send the value as a property"),
  ],
  ["lists", notSupported("the lists functions are", "write the list out, as in [0, 1, 2]")],
  ["proto", notSupported("the proto functions are", "use has() and plain fields")],
  [
    "cel",
    notSupported("the cel macros other than cel.bind are", "use cel.bind(name, value, expression)"),
  ],
  ["regex", REGEX],
  ["re", REGEX],
  ["ip", NETWORKS],
]);

const listExtension = (instead: string) => notSupported("this list extension is", instead);

const BY_NAME: [string[], string][] = [
  [["orValue", "or", "hasValue", "value", "optMap", "optFlatMap", "unwrapOpt"], OPTIONALS],
  [["transformList", "transformMap", "transformMapEntry"], TWO_VARIABLES],
  [["ip", "cidr", "isIP", "isCIDR", "containsIP", "containsCIDR"], NETWORKS],
  [["find", "findAll"], REGEX],
  [["first", "last"], listExtension("write list[0] or list[size(list) - 1]")],
  [["slice"], listExtension("use indexes or filter()")],
  [["flatten"], listExtension("nest the loops, as in lists.exists(list, x in list)")],
  [
    ["distinct", "sort", "sortBy", "isSorted"],
    listExtension("compare lists in any order with sets.equivalent(a, b)"),
  ],
  [
    ["min", "max", "sum"],
    listExtension("use all() or exists(), or have the application send the result"),
  ],
];

const MACROS = ["all", "exists", "exists_one", "existsOne", "map", "filter"];

/**
 * Explains a call of an unknown function, if it belongs to an unsupported extension or is a macro
 * with the wrong arguments.
 */
export function whyUnsupported(
  namespace: string,
  name: string,
  argumentCount: number,
): string | undefined {
  if (name === "has") {
    return 'has() takes a field, as in has(a.b); for a key, write "b" in a';
  }
  if (MACROS.includes(name)) {
    return argumentCount > 2
      ? TWO_VARIABLES
      : `${name}() takes a name and an expression, as in list.${name}(x, x > 0)`;
  }
  return BY_NAMESPACE.get(namespace) ?? BY_NAME.find(([names]) => names.includes(name))?.[1];
}
