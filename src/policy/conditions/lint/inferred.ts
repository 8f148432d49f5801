import { type CelType, type CelValue, celType } from "@bufbuild/cel";
import { DURATION, TIMESTAMP } from "../cel/time.js";

/** Says why a text can never be the value, if it cannot. */
export type Domain = (text: string) => string | undefined;

/** The numbers from `least` to `most`, both included. */
export interface Range {
  least: number;
  most: number;
}

/** What can be told of an expression's value without a request. */
export interface Inferred {
  /** The types that it can have, by their names in CEL. Nothing when it can have any. */
  types?: readonly string[];
  /** How a warning names it. */
  label?: string;
  /** Two expressions with the same key have the same value. */
  key?: string;
  /** Set when it is a constant. */
  value?: CelValue;
  /** What a loop over it sees. */
  item?: Inferred;
  /** The members of a list literal. */
  members?: Inferred[];
  /** For `principal` and `resource`, which always have the same fields. */
  fields?: ReadonlyMap<string, Inferred>;
  /** It is JSON from a request or the directory, and so is all that it holds. */
  isJson?: boolean;
  domain?: Domain;
  /** Says why `startsWith`, `endsWith` or `contains` can never find a text in it, if it cannot. */
  whyNoMatch?: (method: string, text: string) => string | undefined;
  range?: Range;
  /** For a test: what must be so of other expressions, by key, for it to hold. */
  constraints?: ReadonlyMap<string, Constraint>;
}

export interface Constraint {
  label: string;
  allowed: Range | string;
}

export const ANYTHING: Inferred = {};
export const BOOLEAN: Inferred = { types: ["bool"] };

/** A number in JSON is a double, and a time is text. */
export const JSON_VALUE: Inferred = {
  types: ["string", "double", "bool", "list", "map", "null_type"],
  isJson: true,
};
export const JSON_OBJECT: Inferred = { types: ["map"], item: { types: ["string"] }, isJson: true };

const NUMBERS = ["int", "uint", "double"];

export const constantOf = (value: CelValue): Inferred => ({ types: [celType(value).name], value });

export function ofType(type: CelType): Inferred {
  if (type.name === "dyn") {
    return ANYTHING;
  }
  return { types: [type.name], item: type.kind === "list" ? ofType(type.element) : undefined };
}

export const canBe = ({ types }: Inferred, type: string): boolean =>
  type === "dyn" || !types || types.includes(type);

/** Whether the types allow the two to be equal. Numbers of different types can be. */
export function canBeEqual(a: Inferred, b: Inferred): boolean {
  return (
    !a.types ||
    a.types.some((type) =>
      (NUMBERS.includes(type) ? NUMBERS : [type]).some((each) => canBe(b, each)),
    )
  );
}

/** A value that is one of these. */
export function anyOf(options: Inferred[]): Inferred {
  const [only] = options;
  if (!only || options.some(({ types }) => !types)) {
    return ANYTHING;
  }
  const types = [...new Set(options.flatMap((option) => option.types ?? []))];
  return { types, item: options.length === 1 ? only.item : undefined };
}

export function itemOf(container: Inferred): Inferred {
  return container.item ?? (container.isJson ? JSON_VALUE : ANYTHING);
}

const TYPE_WORDS = new Map([
  [TIMESTAMP.name, "timestamp"],
  [DURATION.name, "duration"],
  ["null_type", "null"],
]);

export function typeInWords({ types }: Inferred): string {
  if (types === JSON_VALUE.types) {
    return "JSON value";
  }
  return types?.map((type) => TYPE_WORDS.get(type) ?? type).join(" or ") ?? "any value";
}

/** Such as `principal.roles (list)`. */
export function inWords(inferred: Inferred): string {
  return inferred.label
    ? `${inferred.label} (${typeInWords(inferred)})`
    : `a value of type ${typeInWords(inferred)}`;
}
