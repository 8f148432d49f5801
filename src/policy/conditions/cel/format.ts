import {
  type CelList,
  CelScalar,
  type CelValue,
  celMethod,
  celType,
  isCelList,
  isCelMap,
  isCelType,
  isCelUint,
  listType,
} from "@bufbuild/cel";
import { toJson } from "@bufbuild/protobuf";
import { isReflectMessage } from "@bufbuild/protobuf/reflect";
import { invalidArgument } from "../../../platform/errors.js";
import { checkSize, meter } from "../meter.js";
import { compareText } from "./strings.js";

// The library's format() sorts a map's keys by the server's locale, refuses integers for %f and %e,
// and rounds a double's shortest decimal form in place of its exact value.

const MOST_DIGITS = 100;

const cannotFormat = (verb: string, value: CelValue) =>
  invalidArgument(`%${verb} cannot format a ${celType(value).name}`);

const unwrapUint = (value: CelValue) => (isCelUint(value) ? value.value : value);

/**
 * `magnitude` times ten to the `power`, rounded exactly, with a tie going to the even neighbour.
 */
function scaled(magnitude: number, power: number): bigint {
  let whole = magnitude;
  let divisor = 1n;
  while (!Number.isInteger(whole)) {
    whole *= 2;
    divisor *= 2n;
  }
  const dividend = BigInt(whole) * 10n ** BigInt(Math.max(power, 0));
  divisor *= 10n ** BigInt(Math.max(-power, 0));
  const quotient = dividend / divisor;
  const twiceTheRest = (dividend % divisor) * 2n;
  const roundsUp = twiceTheRest > divisor || (twiceTheRest === divisor && quotient % 2n === 1n);
  return roundsUp ? quotient + 1n : quotient;
}

function withPoint(digits: bigint, places: number): string {
  const padded = String(digits).padStart(places + 1, "0");
  return places === 0 ? padded : `${padded.slice(0, -places)}.${padded.slice(-places)}`;
}

function scientific(magnitude: number, places: number): string {
  const exponent = Number(magnitude.toExponential(places).split("e")[1]);
  const mantissa = withPoint(scaled(magnitude, places - exponent), places);
  return `${mantissa}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
}

function formatDouble(verb: string, value: CelValue, places: number): string {
  const given = unwrapUint(value);
  if (typeof given !== "number" && typeof given !== "bigint") {
    throw cannotFormat(verb, value);
  }
  const number = Number(given);
  if (!Number.isFinite(number)) {
    return String(number);
  }
  if (places > MOST_DIGITS) {
    throw invalidArgument(`%${verb} takes at most ${MOST_DIGITS} digits`);
  }
  const sign = number < 0 || Object.is(number, -0) ? "-" : "";
  const magnitude = Math.abs(number);
  return (
    sign +
    (verb === "e" ? scientific(magnitude, places) : withPoint(scaled(magnitude, places), places))
  );
}

function formatInteger(verb: string, value: CelValue, radix: number): string {
  const number = unwrapUint(value);
  if (typeof number !== "bigint") {
    throw cannotFormat(verb, value);
  }
  return number.toString(radix);
}

function formatHex(value: CelValue): string {
  const isData = typeof value === "string" || value instanceof Uint8Array;
  return isData ? Buffer.from(value).toString("hex") : formatInteger("x", value, 16);
}

function joined(parts: string[]): string {
  meter.spendOnItems(parts.length);
  checkSize(parts.reduce((size, part) => size + part.length, 0));
  return parts.join(", ");
}

function formatAny(value: CelValue): string {
  if (isCelList(value)) {
    return `[${joined([...value].map(formatAny))}]`;
  }
  if (isCelMap(value)) {
    const entries = [...value].map(([key, member]) => ({
      key: formatAny(key),
      member: formatAny(member),
    }));
    entries.sort((a, b) => compareText(a.key, b.key));
    return `{${joined(entries.map(({ key, member }) => `${key}: ${member}`))}}`;
  }
  if (isReflectMessage(value)) {
    const json = toJson(value.desc, value.message);
    if (typeof json !== "string") {
      throw cannotFormat("s", value);
    }
    return json;
  }
  if (value instanceof Uint8Array) {
    return Buffer.from(value).toString();
  }
  return isCelType(value) ? value.name : String(unwrapUint(value));
}

function formatOne(verb: string, value: CelValue, places: number): string {
  switch (verb) {
    case "s":
      return formatAny(value);
    case "d":
      return typeof value === "number" ? String(value) : formatInteger(verb, value, 10);
    case "f":
    case "e":
      return formatDouble(verb, value, places);
    case "b":
      return formatInteger(verb, typeof value === "boolean" ? BigInt(value) : value, 2);
    case "o":
      return formatInteger(verb, value, 8);
    case "x":
      return formatHex(value);
    case "X":
      return formatHex(value).toUpperCase();
    default:
      throw invalidArgument(`format() has no clause %${verb}`);
  }
}

function format(this: string, values: CelList): string {
  let used = 0;
  let size = 0;
  const result = this.replace(
    /%(?:\.(\d*))?(.?)/gs,
    (clause, places: string | undefined, verb: string) => {
      if (clause === "%%") {
        return "%";
      }
      const value = values.get(used++);
      if (value === undefined) {
        throw invalidArgument("format() has too few arguments");
      }
      const piece = formatOne(verb, value, Number(places ?? 6));
      size += piece.length;
      checkSize(size);
      meter.spendOnItems(1);
      return piece;
    },
  );
  if (used < values.size) {
    throw invalidArgument("format() has too many arguments");
  }
  return result;
}

/** CEL's `text.format(values)`, which fills in clauses such as `%s` and `%.2f`. */
export const formatMethod = celMethod(
  "format",
  CelScalar.STRING,
  [listType(CelScalar.DYN)],
  CelScalar.STRING,
  format,
);
