import { parse } from "@bufbuild/cel";
import { invalidArgument, messageOf } from "../../../platform/errors.js";
import type { Expr } from "../tree.js";
import { OPTIONALS, QUOTED_FIELDS } from "../unsupported.js";

const RAW_STRING = /[rR](?:"""[\s\S]*?"""|'''[\s\S]*?'''|"[^"\r\n]*"|'[^'\r\n]*')/;
const LONG_STRING = /"""(?:\\[\s\S]|[^\\])*?"""|'''(?:\\[\s\S]|[^\\])*?'''/;
const STRING = /"(?:\\.|[^"\\\r\n])*"|'(?:\\.|[^'\\\r\n])*'/;
const COMMENT = /\/\/[^\r\n]*/;
/** The start of `!(!x)` or `-(-x)`. */
const NEGATED_TWICE = /[!-]\s*\((?=[\s(]*[!-])/;

const LITERAL = `[bB]?(?:${RAW_STRING.source}|${LONG_STRING.source}|${STRING.source})`;
const LITERALS = new RegExp(LITERAL, "g");
const TOKENS = new RegExp(`${LITERAL}|${COMMENT.source}|${NEGATED_TWICE.source}`, "g");

/**
 * Parses a condition. Text that the library's parser would misread is first written another way.
 */
export function parseCondition(source: string): Expr {
  // Comments become spaces, since the parser refuses two in a row, and one on the last line.
  const uncommented = source.replace(TOKENS, (token) =>
    token.startsWith("//") ? " ".repeat(token.length) : token,
  );
  const parsed = parseOrExplain(uncommented);
  // Corrections move columns, so the text is parsed as written first, for its syntax errors.
  const corrected = uncommented.replace(TOKENS, correct);
  return corrected === uncommented ? parsed : parseOrExplain(corrected);
}

/** The fields of the library's syntax errors, whose class it does not export. */
interface ParseError {
  rawMessage?: string;
  location?: { start: { line: number; column: number } };
}

function parseOrExplain(source: string): Expr {
  try {
    return parse(source).expr;
  } catch (error) {
    const { rawMessage, location } = error as ParseError;
    const problem = location
      ? `at ${location.start.line}:${location.start.column}: ${rawMessage}`
      : messageOf(error);
    throw invalidArgument(unsupportedSyntaxIn(source) ?? problem, error);
  }
}

function correct(token: string): string {
  // The parser cancels a double negation, which would hide the error for an operand of the wrong
  // type. A `dyn()` between the two prevents that.
  if (token.endsWith("(")) {
    return `${token[0]}dyn(`;
  }
  // In a bytes literal, the parser keeps only the low byte of an escaped code point.
  if (/^[bB]["']/.test(token)) {
    return token.replace(
      /\\(?:u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|[\s\S])/g,
      inUtf8,
    );
  }
  return token;
}

/** Rewrites the escape of a code point as the escapes of its UTF-8 bytes. */
function inUtf8(sequence: string, short?: string, long?: string): string {
  const digits = short ?? long;
  if (!digits) {
    return sequence;
  }
  const bytes = Buffer.from(String.fromCodePoint(Number.parseInt(digits, 16)));
  return bytes.toString("hex").replace(/../g, "\\x$&");
}

function unsupportedSyntaxIn(source: string): string | undefined {
  const code = source.replace(LITERALS, '""');
  if (/[.[{,]\s*\?/.test(code)) {
    return OPTIONALS;
  }
  return /\.\s*`/.test(code) ? QUOTED_FIELDS : undefined;
}
