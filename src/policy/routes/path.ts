import { isUtf8 } from "node:buffer";
import { Refusal } from "../../platform/refusal.js";

/** Forms that backends read in different ways. A tenant that knows its backend can allow each. */
export interface PathLeniency {
  allowEncodedSlash: boolean;
  allowDoubleSlash: boolean;
  allowSemicolon: boolean;
}

/** A request's target, in the form that routes are matched against. */
export interface CanonicalPath {
  /** The path's segments, percent-decoded. A trailing slash does not add an empty one. */
  segments: string[];
  /** The query as it was sent, without the question mark. */
  query: string;
}

const PLAIN_SEGMENT = /^[\w~-][\w.~@:=,+-]*$/;

/** The refusal of a path that a gateway and a backend could read differently. */
export class AmbiguousPath extends Refusal {
  constructor(
    /** What is wrong, as the rest of a sentence that starts with "the path". */
    readonly problem: string,
    /** Names the setting that would allow the path. */
    hint?: string,
  ) {
    super("path_ambiguous", `The path ${problem}${hint ? ` (${hint})` : ""}.`);
  }
}

/**
 * Reads a request's target, whose bytes are given as a Latin-1 string. A path that a gateway and a
 * backend could read differently is refused. Cleaning it would not help, because the backend is
 * sent the original.
 */
export function canonicalPath(
  target: string,
  leniency?: PathLeniency,
): CanonicalPath | AmbiguousPath {
  if (!target.startsWith("/")) {
    return new AmbiguousPath("does not start with a slash");
  }
  // The query is checked too, because a header that was sent twice arrives as one value, joined by
  // a comma and a space.
  if (/[^!-~\x80-\xff]|#/.test(target)) {
    return new AmbiguousPath('has white space, a control character or "#" that is not encoded');
  }
  const mark = target.indexOf("?");
  const parts = target.slice(1, mark < 0 ? undefined : mark).split("/");
  if (parts.at(-1) === "") {
    parts.pop();
  }

  const segments: string[] = [];
  for (const part of parts) {
    const segment = PLAIN_SEGMENT.test(part) ? part : decodeSegment(part, leniency);
    if (segment instanceof AmbiguousPath) {
      return segment;
    }
    if (segment !== "") {
      segments.push(segment);
    } else if (!leniency?.allowDoubleSlash) {
      return new AmbiguousPath("has an empty segment", "gateway.allow_double_slash merges them");
    }
  }
  return { segments, query: mark < 0 ? "" : target.slice(mark + 1) };
}

function decodeSegment(part: string, leniency: PathLeniency | undefined): string | AmbiguousPath {
  const semicolon = part.indexOf(";");
  if (semicolon >= 0 && !leniency?.allowSemicolon) {
    return new AmbiguousPath("has a semicolon", "see gateway.allow_semicolon");
  }
  if (/%(?![0-9a-f]{2})/i.test(part)) {
    return new AmbiguousPath("has a broken percent-encoding");
  }
  const whole = percentDecode(part);
  if (whole === undefined) {
    return new AmbiguousPath("is not UTF-8");
  }
  if (/[\\\p{Cc}]/u.test(whole)) {
    return new AmbiguousPath("has a backslash or a control character");
  }
  if (/%(2e|2f|5c|00|25)/i.test(whole)) {
    return new AmbiguousPath("is percent-encoded twice");
  }
  if (whole.includes("/") && !leniency?.allowEncodedSlash) {
    return new AmbiguousPath('has "%2F"', "see gateway.allow_encoded_slash");
  }
  // Some servers drop parameters, and others trailing spaces, before they resolve dots.
  if (/(^|\/)\.\.? *(;|\/|$)/.test(whole)) {
    return new AmbiguousPath("has a dot segment");
  }
  // Servers that give semicolons a meaning route without the parameters.
  return semicolon < 0 ? whole : (percentDecode(part.slice(0, semicolon)) as string);
}

function percentDecode(text: string): string | undefined {
  const latin1 = text.replace(/%(..)/g, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  const bytes = Buffer.from(latin1, "latin1");
  return isUtf8(bytes) ? bytes.toString() : undefined;
}

/** The host in lower case, with no port and no final dot. Undefined unless it is one host name. */
export function canonicalHost(host: string): string | undefined {
  return /^([\w-]+(?:\.[\w-]+)*|\[[\da-f:.]+\])\.?(?::\d*)?$/i.exec(host)?.[1]?.toLowerCase();
}
