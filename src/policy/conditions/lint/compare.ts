import { isCelUint } from "@bufbuild/cel";
import { normalizeIdentifier, quote } from "../../../platform/text.js";
import { NAME_FIELDS } from "../names.js";
import {
  type Constraint,
  canBe,
  canBeEqual,
  type Inferred,
  inWords,
  itemOf,
  type Range,
} from "./inferred.js";

/** Why two values can never be equal, if they cannot. */
export function whyNeverEqual(a: Inferred, b: Inferred): string | undefined {
  if (!canBeEqual(a, b)) {
    return `${inWords(a)} is never equal to ${inWords(b)}`;
  }
  return whyNeverHasValue(a, b) ?? whyNeverHasValue(b, a);
}

function whyNeverHasValue(variable: Inferred, constant: Inferred): string | undefined {
  if (typeof constant.value === "string") {
    const why = variable.domain?.(constant.value);
    return why && `${variable.label} is never ${quote(constant.value)}: ${why}`;
  }
  const number = numberOf(constant);
  const { range } = variable;
  if (
    range &&
    number !== undefined &&
    isEmpty(intersection(range, { least: number, most: number }))
  ) {
    return `${variable.label} is never ${number}: it runs from ${range.least} to ${range.most}`;
  }
  return undefined;
}

/**
 * Why a value can never match a member of a list or a key of a map: one reason for each member that
 * is written out.
 */
export function whyNeverAmong(value: Inferred, container: Inferred): string[] {
  return membersOf(container).flatMap((member) => whyNeverEqual(value, member) ?? []);
}

/** A literal's items or keys. For any other list or map, one value that stands for them all. */
export function membersOf(container: Inferred): Inferred[] {
  return canBe(container, "list") || canBe(container, "map")
    ? (container.members ?? [itemOf(container)])
    : [];
}

function numberOf({ value }: Inferred): number | undefined {
  const plain = isCelUint(value) ? value.value : value;
  return typeof plain === "number" || typeof plain === "bigint" ? Number(plain) : undefined;
}

const intersection = (a: Range, b: Range): Range => ({
  least: Math.max(a.least, b.least),
  most: Math.min(a.most, b.most),
});

const isEmpty = ({ least, most }: Range) => least > most;

const MIRRORED = new Map([
  ["_==_", "_==_"],
  ["_<_", "_>_"],
  ["_<=_", "_>=_"],
  ["_>_", "_<_"],
  ["_>=_", "_<=_"],
]);

/** The fields that can equal two different texts at once, since a person can have other names. */
const MANY_VALUED = NAME_FIELDS.map((field) => `principal.${field}`);

/**
 * The constraint that a comparison with a constant puts on its other operand, by that one's key.
 */
export function constraintsOf(
  operator: string,
  a: Inferred,
  b: Inferred,
): Map<string, Constraint> | undefined {
  const mirrored = MIRRORED.get(operator);
  if (!mirrored) {
    return undefined;
  }
  const isConstantFirst = a.value !== undefined;
  const [variable, constant] = isConstantFirst ? [b, a] : [a, b];
  const allowed = allowedBy(isConstantFirst ? mirrored : operator, variable, constant);
  if (!variable.key || MANY_VALUED.includes(variable.key) || allowed === undefined) {
    return undefined;
  }
  return new Map([[variable.key, { label: variable.label ?? "a value", allowed }]]);
}

function allowedBy(
  operator: string,
  variable: Inferred,
  constant: Inferred,
): Constraint["allowed"] | undefined {
  if (typeof constant.value === "string") {
    return operator === "_==_" ? normalizeIdentifier(constant.value) : undefined;
  }
  const number = numberOf(constant);
  if (number === undefined) {
    return undefined;
  }
  // For an int, `<` and `>` exclude the bound. For other numbers it stays in the range, which can
  // hide a warning but never cause a false one.
  const gap = variable.types?.join() === "int" && Number.isSafeInteger(number) ? 1 : 0;
  const whole = variable.range ?? { least: -Infinity, most: Infinity };
  switch (operator) {
    case "_<_":
      return intersection(whole, { least: -Infinity, most: number - gap });
    case "_<=_":
      return intersection(whole, { least: -Infinity, most: number });
    case "_>_":
      return intersection(whole, { least: number + gap, most: Infinity });
    case "_>=_":
      return intersection(whole, { least: number, most: Infinity });
    default:
      return { least: number, most: number };
  }
}

/** The constraints of `a && b`. */
export function mergeConstraints(a: Inferred, b: Inferred): Map<string, Constraint> {
  const constraints = new Map(a.constraints);
  for (const [key, constraint] of b.constraints ?? []) {
    const earlier = constraints.get(key);
    constraints.set(
      key,
      earlier
        ? { ...constraint, allowed: allowedByBoth(earlier.allowed, constraint.allowed) }
        : constraint,
    );
  }
  return constraints;
}

const EMPTY_RANGE: Range = { least: Infinity, most: -Infinity };

function allowedByBoth(a: Constraint["allowed"], b: Constraint["allowed"]): Constraint["allowed"] {
  if (typeof a === "string" || typeof b === "string") {
    return a === b ? a : EMPTY_RANGE;
  }
  return intersection(a, b);
}

/** The first constraint that no value can meet, if there is one. */
export function findUnsatisfiable(constraints: Inferred["constraints"]): Constraint | undefined {
  return [...(constraints?.values() ?? [])].find(
    ({ allowed }) => typeof allowed !== "string" && isEmpty(allowed),
  );
}
