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

/** The library's parser, with the text that it would misread put another way. */
export function parseCondition(source: string): Expr {
  // The parser takes one comment in a row, and none on the last line.
  const uncommented = source.replace(TOKENS, (token) =>
    token.startsWith("//") ? " ".repeat(token.length) : token,
  );
  const parsed = parseOrExplain(uncommented);
  // A second pass, so that a syntax error has the column that its author sees.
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
  // The parser cancels the two, and with them the error that `x` of the wrong type must give.
  if (token.endsWith("(")) {
    return `${token[0]}dyn(`;
  }
  // In bytes, it keeps only the low byte of a code point.
  if (/^[bB]["']/.test(token)) {
    return token.replace(
      /\\(?:u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|[\s\S])/g,
      inUtf8,
    );
  }
  return token;
}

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
