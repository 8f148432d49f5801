import {
  type CelFunc,
  type CelList,
  type CelMap,
  CelScalar,
  type CelValue,
  celEnv,
  celFunc,
  celType,
  isCelList,
  isCelMap,
  mapType,
} from "@bufbuild/cel";
import { internal, invalidArgument } from "../../../platform/errors.js";
import { quote } from "../../../platform/text.js";
import { meter } from "../meter.js";
import { type Person, sameAddress, sameName, unpackFields } from "../names.js";
import { index, LIST, lookUp } from "./collections.js";

// Each comparison has two forms. One is CEL's own. rewrite.ts calls the other when an operand may
// be one of the principal's names, and it compares texts by the rules of names.ts.

const { BOOL, DYN, STRING } = CelScalar;
const MAP = mapType(DYN, DYN);

/**
 * The principal whose names are being compared. condition.ts sets it for each evaluation, and
 * nothing else runs a rewritten condition, so the `withNames` functions always find it set.
 */
export const evaluating: { person?: Person } = {};

/** Says whether two different texts count as equal. */
type SameText = (a: string, b: string) => boolean;

function asNames(packedFields: string): SameText {
  const fields = unpackFields(packedFields);
  const person = evaluating.person as Person;
  return (a, b) => sameName(a, b, fields, person);
}

const libraryEquals = celEnv().funcs.find("_==_");

function equal(a: CelValue, b: CelValue, sameText?: SameText): boolean {
  if (typeof a === "string") {
    return a === b || (typeof b === "string" && sameText !== undefined && sameText(a, b));
  }
  if (isCelList(a)) {
    return isCelList(b) && a.size === b.size && equalLists(a, b, sameText);
  }
  if (isCelMap(a)) {
    return (
      isCelMap(b) &&
      a.size === b.size &&
      mapWithin(a, b, sameText) &&
      (!sameText || mapWithin(b, a, sameText))
    );
  }
  if (typeof a !== "object" && typeof a === typeof b) {
    return a === b;
  }
  const result = libraryEquals?.call(0, undefined, [a, b]);
  // The library returns its errors as objects, and one of those must never pass for "true".
  if (typeof result !== "boolean") {
    throw internal("these values cannot be compared");
  }
  return result;
}

function equalLists(a: CelList, b: CelList, sameText?: SameText): boolean {
  meter.spendOnItems(a.size);
  const others = [...b];
  return [...a].every((item, i) => equal(item, others[i] as CelValue, sameText));
}

/** Whether `b` has every entry of `a`. */
function mapWithin(a: CelMap, b: CelMap, sameText?: SameText): boolean {
  meter.spendOnItems(a.size);
  return [...a].every(([key, value]) => {
    const exact = b.get(key);
    const others = exact === undefined ? valuesUnder(b, key, sameText) : [exact];
    return others.some((other) => equal(value, other, sameText));
  });
}

/** The values under every key that counts as equal to this one. */
function valuesUnder(map: CelMap, key: CelValue, sameText?: SameText): CelValue[] {
  if (!sameText || typeof key !== "string") {
    return [];
  }
  const keys = [...map.keys()].filter((other) => typeof other === "string" && sameText(key, other));
  return keys.map((other) => index(map, other));
}

function inList(value: CelValue, list: CelList, sameText?: SameText): boolean {
  for (const item of list) {
    if (equal(value, item, sameText)) {
      return true;
    }
  }
  return false;
}

/** `key in map`. The library's own misses a key whose value is null. */
function inMap(key: CelValue, map: CelMap, sameText?: SameText): boolean {
  return lookUp(map, key) !== undefined || valuesUnder(map, key, sameText).length > 0;
}

function meteredIn(value: CelValue, list: CelList, sameText?: SameText): boolean {
  meter.spendOnItems(list.size + 1);
  return inList(value, list, sameText);
}

function contains(whole: CelList, part: CelList, sameText?: SameText): boolean {
  return [...part].every((item) => meteredIn(item, whole, sameText));
}

function intersects(a: CelList, b: CelList, sameText?: SameText): boolean {
  return [...a].some((item) => meteredIn(item, b, sameText));
}

/**
 * `map[principal.email]`, which finds every key that `in` finds. When the person has other names,
 * those are preferred, since the condition has already been tried with their own name.
 */
function indexByName(container: CelValue, key: CelValue, packedFields: string): CelValue {
  const person = evaluating.person as Person;
  if (!isCelMap(container) || typeof key !== "string") {
    return index(container, key);
  }
  const fields = unpackFields(packedFields);
  const isOwn: SameText = (a, b) => a === b || sameAddress(a, b, fields, person.identity);
  const isOther: SameText = (a, b) => !isOwn(a, b) && sameName(a, b, fields, person);
  const underOthers = person.alsoKnownAs ? valuesUnder(container, key, isOther) : [];
  const [found, ...more] =
    underOthers.length > 0 ? underOthers : valuesUnder(container, key, isOwn);
  if (found === undefined) {
    return index(container, key);
  }
  if (more.some((other) => !equal(found, other))) {
    throw invalidArgument(`several keys stand for ${quote(key)}, with different values`);
  }
  return found;
}

/** The name of a comparison's second form, which takes the packed fields as a third argument. */
export const withNames = (name: string): string => `@names:${name}`;

type Operand = typeof DYN | typeof LIST | typeof MAP;

function comparison<A extends Operand, B extends Operand>(
  name: string,
  [left, right]: [A, B],
  test: (a: CelValue<A>, b: CelValue<B>, sameText?: SameText) => boolean,
): CelFunc[] {
  const run = (a: unknown, b: unknown, sameText?: SameText) =>
    test(a as CelValue<A>, b as CelValue<B>, sameText);
  const operands: [Operand, Operand] = [left, right];
  return [
    celFunc(name, operands, BOOL, (a, b) => run(a, b)),
    celFunc(withNames(name), [...operands, STRING], BOOL, (a, b, fields) =>
      run(a, b, asNames(fields)),
    ),
  ];
}

/**
 * The last overload of a comparison's second form. It catches operands of the wrong types, so that
 * the error names the function as its author wrote it.
 */
function wrongTypes(name: string): CelFunc {
  return celFunc(withNames(name), [DYN, DYN, STRING], BOOL, (a, b) => {
    throw invalidArgument(
      `found no matching overload for '${name}' ` +
        `applied to '(${celType(a).name}, ${celType(b).name})'`,
    );
  });
}

/** The operators and functions that have a second form. */
export const COMPARISONS = [
  "_==_",
  "_!=_",
  "@in",
  "sets.contains",
  "sets.equivalent",
  "sets.intersects",
];

/** Both forms of every comparison. */
export const comparisonFunctions = [
  ...comparison("_==_", [DYN, DYN], equal),
  ...comparison("_!=_", [DYN, DYN], (a, b, sameText) => !equal(a, b, sameText)),
  ...comparison("@in", [DYN, LIST], inList),
  ...comparison("@in", [DYN, MAP], inMap),
  ...comparison("sets.contains", [LIST, LIST], contains),
  ...comparison(
    "sets.equivalent",
    [LIST, LIST],
    (a, b, sameText) => contains(a, b, sameText) && contains(b, a, sameText),
  ),
  ...comparison("sets.intersects", [LIST, LIST], intersects),
  ...["@in", "sets.contains", "sets.equivalent", "sets.intersects"].map(wrongTypes),
  celFunc(withNames("@index"), [DYN, DYN, STRING], DYN, indexByName),
  // The library has `in` for each type of key, and those would be tried first.
  ...[STRING, BOOL, CelScalar.INT, CelScalar.UINT, CelScalar.DOUBLE].map((type) =>
    celFunc("@in", [type, MAP], BOOL, (key, map) => inMap(key, map)),
  ),
];
