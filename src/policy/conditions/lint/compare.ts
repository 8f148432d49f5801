import { isCelUint } from "@bufbuild/cel";
import { normalizeIdentifier, quote } from "../../../platform/text.js";
import { NAME_FIELDS } from "../names.js";
import {
  canBe,
  canBeEqual,
  inWords,
  itemOf,
  type Known,
  type Need,
  type Range,
} from "./inferred.js";

/** Why two values can never be equal, if they cannot. */
export function whyNeverEqual(a: Known, b: Known): string | undefined {
  if (!canBeEqual(a, b)) {
    return `${inWords(a)} is never equal to ${inWords(b)}`;
  }
  return whyNeverThis(a, b) ?? whyNeverThis(b, a);
}

function whyNeverThis(variable: Known, constant: Known): string | undefined {
  if (typeof constant.value === "string") {
    const why = variable.domain?.(constant.value);
    return why && `${variable.label} is never ${quote(constant.value)}: ${why}`;
  }
  const number = numberOf(constant);
  const { range } = variable;
  if (range && number !== undefined && isEmpty(common(range, { least: number, most: number }))) {
    return `${variable.label} is never ${number}: it runs from ${range.least} to ${range.most}`;
  }
  return undefined;
}

/** Why a value can never match a member of a list or a key of a map: one reason for each member that is written out. */
export function whyNeverAmong(value: Known, container: Known): string[] {
  return membersOf(container).flatMap((member) => whyNeverEqual(value, member) ?? []);
}

export function membersOf(container: Known): Known[] {
  return canBe(container, "list") || canBe(container, "map")
    ? (container.members ?? [itemOf(container)])
    : [];
}

function numberOf({ value }: Known): number | undefined {
  const plain = isCelUint(value) ? value.value : value;
  return typeof plain === "number" || typeof plain === "bigint" ? Number(plain) : undefined;
}

const common = (a: Range, b: Range): Range => ({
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

/** A person can have several of each of these at once. */
const MANY_VALUED = NAME_FIELDS.map((field) => `principal.${field}`);

/** What a comparison with a constant demands of its other side. */
export function needsOf(operator: string, a: Known, b: Known): Map<string, Need> | undefined {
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
  variable: Known,
  constant: Known,
): Need["allowed"] | undefined {
  if (typeof constant.value === "string") {
    return operator === "_==_" ? normalizeIdentifier(constant.value) : undefined;
  }
  const number = numberOf(constant);
  if (number === undefined) {
    return undefined;
  }
  // The bound itself is left in for anything but whole numbers, which can only hide a warning.
  const gap = variable.types?.join() === "int" && Number.isSafeInteger(number) ? 1 : 0;
  const whole = variable.range ?? { least: -Infinity, most: Infinity };
  switch (operator) {
    case "_<_":
      return common(whole, { least: -Infinity, most: number - gap });
    case "_<=_":
      return common(whole, { least: -Infinity, most: number });
    case "_>_":
      return common(whole, { least: number + gap, most: Infinity });
    case "_>=_":
      return common(whole, { least: number, most: Infinity });
    default:
      return { least: number, most: number };
  }
}

/** What two tests that must both hold demand. */
export function bothNeeds(a: Known, b: Known): Map<string, Need> {
  const needs = new Map(a.needs);
  for (const [key, need] of b.needs ?? []) {
    const earlier = needs.get(key);
    needs.set(
      key,
      earlier ? { ...need, allowed: allowedByBoth(earlier.allowed, need.allowed) } : need,
    );
  }
  return needs;
}

const NOTHING: Range = { least: Infinity, most: -Infinity };

function allowedByBoth(a: Need["allowed"], b: Need["allowed"]): Need["allowed"] {
  if (typeof a === "string" || typeof b === "string") {
    return a === b ? a : NOTHING;
  }
  return common(a, b);
}

/** The first expression of which the impossible is demanded. */
export function unmet(needs: Known["needs"]): Need | undefined {
  return [...(needs?.values() ?? [])].find(
    ({ allowed }) => typeof allowed !== "string" && isEmpty(allowed),
  );
}
