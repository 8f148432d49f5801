// What the tables of writes share.
import fc from "fast-check";

export const oneOf = (values) => fc.constantFrom(...values);

/** `usual` about four times in five, and otherwise one of `others`. It shrinks to `usual`. */
export const mostly = (usual, ...others) =>
  fc.oneof(
    { withCrossShrink: true },
    { weight: 4, arbitrary: fc.constant(usual) },
    { weight: 1, arbitrary: oneOf(others) },
  );

/** Stands for one of the things that exist when the step runs: see `pick`. */
export const position = fc.nat(11);

/**
 * Counts from the newest item, so that a step keeps its target when shrinking drops the steps
 * before it.
 */
export const pick = (items, index) => items.at(-1 - (index % items.length));

/** The fields that are set, as text. */
export function show(fields) {
  const isSet = ([, value]) => (Array.isArray(value) ? value.length > 0 : Boolean(value));
  const parts = Object.entries(fields).filter(isSet);
  return `{${parts.map(([key, value]) => (value === true ? key : `${key}: ${value}`)).join(", ")}}`;
}
