import { CelScalar, celFunc, celMethod, listType } from "@bufbuild/cel";
import { RE2JS } from "@bufbuild/re2";
import { LRUCache } from "lru-cache";
import { invalidArgument } from "../../../platform/errors.js";
import { checkSize, meter } from "../meter.js";

// CEL counts and orders strings by code point. The library does so by UTF-16 unit, of which an
// emoji has two.

const { BOOL, BYTES, INT, STRING } = CelScalar;

const SURROGATE = /[\ud800-\udfff]/;

/**
 * A text's code points. Text with no surrogates is returned as it is, since it indexes the same.
 */
const codePoints = (text: string): string | string[] => (SURROGATE.test(text) ? [...text] : text);

/**
 * Converts a position in code points to one in UTF-16 units. The end of the text is a position too.
 */
function unitAt(text: string, position: bigint): number {
  const points = codePoints(text);
  if (position < 0 || position > points.length) {
    throw invalidArgument(`index ${position} is outside a string of ${points.length} characters`);
  }
  return typeof points === "string"
    ? Number(position)
    : points.slice(0, Number(position)).join("").length;
}

/** The reverse of `unitAt`. It leaves -1, which means "not found", as it is. */
const positionOf = (text: string, unit: number) =>
  BigInt(unit < 0 ? -1 : codePoints(text.slice(0, unit)).length);

/** Orders texts by code point: negative when `a` comes first, and positive when `b` does. */
export function compareText(a: string, b: string): number {
  let unit = 0;
  while (unit < a.length && a[unit] === b[unit]) {
    unit++;
  }
  return (a.codePointAt(unit) ?? -1) - (b.codePointAt(unit) ?? -1);
}

function charAt(this: string, position: bigint): string {
  const point = this.codePointAt(unitAt(this, position));
  return point === undefined ? "" : String.fromCodePoint(point);
}

function indexOf(this: string, part: string, from = 0n): bigint {
  return positionOf(this, this.indexOf(part, unitAt(this, from)));
}

function lastIndexOf(this: string, part: string, from?: bigint): bigint {
  return positionOf(
    this,
    this.lastIndexOf(part, from === undefined ? this.length : unitAt(this, from)),
  );
}

function substring(this: string, start: bigint, end?: bigint): string {
  if (end !== undefined && start > end) {
    throw invalidArgument(`the substring starts at ${start}, after its end at ${end}`);
  }
  return this.slice(unitAt(this, start), end === undefined ? this.length : unitAt(this, end));
}

/** At most `most` pieces, of which the last keeps all the rest. A negative `most` is no limit. */
function limited(pieces: string[], separator: string, most: bigint): string[] {
  if (most < 0 || most >= pieces.length) {
    return pieces;
  }
  const last = Number(most) - 1;
  return most === 0n ? [] : [...pieces.slice(0, last), pieces.slice(last).join(separator)];
}

function split(this: string, separator: string, most = -1n): string[] {
  return limited(separator === "" ? [...this] : this.split(separator), separator, most);
}

function replace(this: string, old: string, replacement: string, most = -1n): string {
  // Empty text is found before each character, and at the end.
  const pieces = old === "" ? ["", ...this, ""] : this.split(old);
  const kept = limited(pieces, old, most < 0 ? most : most + 1n);
  checkSize(kept.length * replacement.length);
  return kept.join(replacement);
}

const ESCAPES = new Map(
  [...'\x07\b\f\n\r\t\v\\"'].map((character, i) => [character, `\\${'abfnrtv\\"'[i]}`]),
);

function quoted(text: string): string {
  checkSize(text.length);
  const escaped = [...text.toWellFormed()].map((character) => ESCAPES.get(character) ?? character);
  return `"${escaped.join("")}"`;
}

const expressions = new LRUCache<string, RE2JS>({
  max: 500,
  memoMethod: (source) => RE2JS.compile(source),
});

function matches(text: string, pattern: string): boolean {
  // RE2 takes linear time, but the text can be long, and the pattern can come from the request.
  meter.spend(((text.length + 100) * (pattern.length + 50)) / 1000);
  return expressions.memo(pattern).test(text);
}

/** By default a decoder drops a leading byte order mark. */
const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** The string functions, corrected to count code points and to respect the limits on work. */
export const stringFunctions = [
  celFunc("_<_", [STRING, STRING], BOOL, (a, b) => compareText(a, b) < 0),
  celFunc("_<=_", [STRING, STRING], BOOL, (a, b) => compareText(a, b) <= 0),
  celFunc("_>_", [STRING, STRING], BOOL, (a, b) => compareText(a, b) > 0),
  celFunc("_>=_", [STRING, STRING], BOOL, (a, b) => compareText(a, b) >= 0),
  celFunc("_+_", [STRING, STRING], STRING, (a, b) => {
    checkSize(a.length + b.length);
    return a + b;
  }),
  celFunc("_+_", [BYTES, BYTES], BYTES, (a, b) => {
    checkSize(a.length + b.length);
    return Buffer.concat([a, b]);
  }),
  celFunc("string", [BYTES], STRING, (bytes) => utf8.decode(bytes)),
  celFunc("strings.quote", [STRING], STRING, quoted),
  celFunc("matches", [STRING, STRING], BOOL, matches),
  celMethod("matches", STRING, [STRING], BOOL, function (pattern) {
    return matches(this, pattern);
  }),
  celMethod("charAt", STRING, [INT], STRING, charAt),
  celMethod("indexOf", STRING, [STRING], INT, indexOf),
  celMethod("indexOf", STRING, [STRING, INT], INT, indexOf),
  celMethod("lastIndexOf", STRING, [STRING], INT, lastIndexOf),
  celMethod("lastIndexOf", STRING, [STRING, INT], INT, lastIndexOf),
  celMethod("substring", STRING, [INT], STRING, substring),
  celMethod("substring", STRING, [INT, INT], STRING, substring),
  celMethod("split", STRING, [STRING], listType(STRING), split),
  celMethod("split", STRING, [STRING, INT], listType(STRING), split),
  celMethod("replace", STRING, [STRING, STRING], STRING, replace),
  celMethod("replace", STRING, [STRING, STRING, INT], STRING, replace),
  celMethod("reverse", STRING, [], STRING, function () {
    meter.spendOnItems(this.length);
    return [...this].reverse().join("");
  }),
];
