import {
  type CelList,
  type CelListType,
  type CelMap,
  CelScalar,
  type CelUint,
  type CelValue,
  celFunc,
  celList,
  celListConcat,
  celMap,
  celMethod,
  celType,
  isCelList,
  isCelMap,
  isCelUint,
  listType,
} from "@bufbuild/cel";
import { invalidArgument } from "../../../platform/errors.js";
import { quote } from "../../../platform/text.js";
import { checkSize, meter } from "../meter.js";

// A function whose name starts with @ cannot be written in a condition. rewrite.ts puts it in place
// of the syntax.

const { BOOL, DYN, STRING } = CelScalar;
/** The type of a list whose items can be of any type. */
export const LIST: CelListType<typeof CelScalar.DYN> = listType(DYN);

type Key = string | boolean | bigint | CelUint;

function isKey(value: CelValue): value is Key {
  return (
    typeof value === "string" ||
    typeof value === "boolean" ||
    typeof value === "bigint" ||
    isCelUint(value)
  );
}

/**
 * The value under a key: undefined if there is none, and null if that is the value. A double finds
 * the integer key that it equals.
 */
export function lookUp(map: CelMap, key: CelValue): CelValue | undefined {
  if (!isKey(key) && typeof key !== "number") {
    throw invalidArgument(`a ${celType(key).name} cannot be a key`);
  }
  return map.get(key);
}

/** `container[key]`. The library takes `list[true]` for `list[1]`. */
export function index(container: CelValue, key: CelValue): CelValue {
  const plain = isCelUint(key) ? key.value : key;
  if (isCelMap(container)) {
    const found = lookUp(container, key);
    if (found === undefined) {
      throw invalidArgument(`field not found: ${plain}`);
    }
    return found;
  }
  if (!isCelList(container)) {
    throw invalidArgument(`a ${celType(container).name} cannot be indexed`);
  }
  if (typeof plain !== "bigint" && !Number.isInteger(plain)) {
    throw invalidArgument("a list's index must be a whole number");
  }
  const found = container.get(Number(plain));
  if (found === undefined) {
    throw invalidArgument(`index ${plain} is outside a list of ${container.size} items`);
  }
  return found;
}

/**
 * `has(owner.field)`. It departs from CEL in taking null for missing, as the manual promises:
 * applications send null for an empty column, and an allow rule on
 * `has(resource.properties.approver)` must not grant for that.
 */
function has(owner: CelValue, field: string): boolean {
  if (!isCelMap(owner)) {
    throw invalidArgument(`has() cannot look for ${quote(field)} in a ${celType(owner).name}`);
  }
  return (owner.get(field) ?? null) !== null;
}

/** A map literal. The library takes doubles as keys, and misses a repeated uint. */
function buildMap(keys: CelList, values: CelList): CelMap {
  const entries = new Map<Key, CelValue>();
  const seen = new Set<string | boolean | bigint>();
  for (const key of keys) {
    if (!isKey(key)) {
      throw invalidArgument(`a ${celType(key).name} cannot be a key`);
    }
    const plain = isCelUint(key) ? key.value : key;
    if (seen.has(plain)) {
      throw invalidArgument(`the key ${plain} is repeated`);
    }
    seen.add(plain);
    entries.set(key, values.get(entries.size) as CelValue);
  }
  return celMap(entries);
}

/** The items of the lists that `map` and `filter` are building. */
const building = new WeakMap<CelList, CelValue[]>();

/**
 * Adds to the result of `map` or `filter`, in place. The library nests a list for each turn, and a
 * long result overflows the stack.
 */
function append(result: CelList, more: CelList): CelList {
  const items = building.get(result);
  if (items) {
    items.push(...more);
    return result;
  }
  const first = [...result, ...more];
  const started = celList(first);
  building.set(started, first);
  return started;
}

/** Indexing, `has()`, map literals, and the functions that build lists. */
export const collectionFunctions = [
  celFunc("@index", [DYN, DYN], DYN, index),
  celFunc("@has", [DYN, STRING], BOOL, has),
  celFunc("@map", [LIST, LIST], DYN, buildMap),
  celFunc("@append", [LIST, LIST], LIST, append),
  celFunc("_+_", [LIST, LIST], LIST, (a, b) => {
    checkSize(a.size + b.size);
    return celListConcat(a, b);
  }),
  celMethod("reverse", LIST, [], LIST, function () {
    meter.spendOnItems(this.size);
    return [...this].reverse();
  }),
];
