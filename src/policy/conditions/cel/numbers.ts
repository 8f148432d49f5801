import { CelScalar, celFunc, celUint } from "@bufbuild/cel";
import { invalidArgument } from "../../../platform/errors.js";
import { quote } from "../../../platform/text.js";

// The library reads numbers as JavaScript does, for which "" is 0, "0x10" is 16 and "abc" is NaN.

const { DOUBLE, INT, STRING, UINT } = CelScalar;

const LEAST_INT = -(2n ** 63n);

/** Whether the value is in the range of CEL's `int`, which has 64 bits. */
export const fitsInt = (value: bigint): boolean => BigInt.asIntN(64, value) === value;

/** Whether the value is in the range of CEL's `uint`, which has 64 bits. */
export const fitsUint = (value: bigint): boolean => BigInt.asUintN(64, value) === value;

function parseInteger(
  text: string,
  form: RegExp,
  fits: (value: bigint) => boolean,
  type: string,
): bigint {
  const value = form.test(text) ? BigInt(text) : undefined;
  if (value === undefined || !fits(value)) {
    throw invalidArgument(`${quote(text)} is not ${type}`);
  }
  return value;
}

function parseDouble(text: string): number {
  if (/^nan$/i.test(text)) {
    return Number.NaN;
  }
  if (/^[+-]?inf(inity)?$/i.test(text)) {
    return text.startsWith("-") ? -Infinity : Infinity;
  }
  if (!/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) || !Number.isFinite(Number(text))) {
    throw invalidArgument(`${quote(text)} is not a double`);
  }
  return Number(text);
}

/** Strict conversions from text, and the arithmetic that the library gets wrong. */
export const numberFunctions = [
  celFunc("int", [STRING], INT, (text) =>
    parseInteger(text, /^[+-]?0*\d{1,19}$/, fitsInt, "an int"),
  ),
  celFunc("uint", [STRING], UINT, (text) =>
    celUint(parseInteger(text, /^0*\d{1,20}$/, fitsUint, "a uint")),
  ),
  celFunc("double", [STRING], DOUBLE, parseDouble),
  // The library wrongly limits the quotient of two uints to the range of an int.
  celFunc("_/_", [UINT, UINT], UINT, (dividend, divisor) => {
    if (divisor.value === 0n) {
      throw invalidArgument("uint divide by zero");
    }
    return celUint(dividend.value / divisor.value);
  }),
  celFunc("_%_", [INT, INT], INT, (dividend, divisor) => {
    if (divisor === 0n) {
      throw invalidArgument("int modulus by zero");
    }
    if (dividend === LEAST_INT && divisor === -1n) {
      throw invalidArgument("int overflow during _%_");
    }
    return dividend % divisor;
  }),
];
