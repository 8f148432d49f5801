// Scopes are split on ":". A final "*" segment covers the rest (or nothing), an inner one covers
// one segment, and a "*" inside a segment covers any characters of that segment.

/** Whether the scope has a wildcard, and so can cover more than one action. */
export const isPattern = (scope: string): boolean => scope.includes("*");

/** Why this cannot be a scope, if it cannot. Tokens carry scopes separated by spaces. */
export function scopeProblem(scope: string): string | undefined {
  if (scope === "") {
    return "is empty";
  }
  if (/[\s\p{Cc}]/u.test(scope)) {
    return "has white space in it; list each scope on its own";
  }
  if (scope.length > 512) {
    return "is longer than 512 characters";
  }
  return undefined;
}

/** Whether a glob, given as the pieces between its stars, matches the text. It never backtracks. */
export function globMatches(pieces: readonly string[], text: string): boolean {
  const first = pieces[0] as string;
  if (pieces.length === 1) {
    return text === first;
  }
  const last = pieces.at(-1) as string;
  const end = text.length - last.length;
  if (end < first.length || !text.startsWith(first) || !text.endsWith(last)) {
    return false;
  }
  let at = first.length;
  for (let i = 1; i < pieces.length - 1; i++) {
    const piece = pieces[i] as string;
    const found = text.indexOf(piece, at);
    at = found + piece.length;
    if (found < 0 || at > end) {
      return false;
    }
  }
  return true;
}

/** Splits a pattern into segments. A final `*` is not among them, and makes the pattern `open`. */
export function parsePattern(pattern: string): { segments: string[]; open: boolean } {
  const segments = pattern.split(":");
  const open = segments.at(-1) === "*";
  return { segments: open ? segments.slice(0, -1) : segments, open };
}

/** Whether `outer` surely covers every action that `inner` covers. */
export function includes(outer: string, inner: string): boolean {
  if (!isPattern(outer)) {
    return outer === inner;
  }
  const wide = parsePattern(outer);
  const narrow = parsePattern(inner);
  const fits = wide.open
    ? narrow.segments.length >= wide.segments.length
    : !narrow.open && narrow.segments.length === wide.segments.length;
  // `inner` can be matched as plain text. The pieces between `outer`'s stars have no star, so a
  // star in `inner` can be matched only by a star in `outer`.
  return (
    fits &&
    wide.segments.every((segment, i) =>
      globMatches(segment.split("*"), narrow.segments[i] as string),
    )
  );
}

/** Whether some action may be covered by both patterns. It errs towards true. */
export function overlaps(a: string, b: string): boolean {
  const [short, long] = [parsePattern(a), parsePattern(b)].sort(
    (x, y) => x.segments.length - y.segments.length,
  );
  if (!short || !long || (short.segments.length < long.segments.length && !short.open)) {
    return false;
  }
  return short.segments.every((segment, i) => segmentsOverlap(segment, long.segments[i] as string));
}

function segmentsOverlap(a: string, b: string): boolean {
  if (!isPattern(a)) {
    return globMatches(b.split("*"), a);
  }
  if (!isPattern(b)) {
    return globMatches(a.split("*"), b);
  }
  const [startA, startB] = [a.slice(0, a.indexOf("*")), b.slice(0, b.indexOf("*"))];
  const [endA, endB] = [a.slice(a.lastIndexOf("*") + 1), b.slice(b.lastIndexOf("*") + 1)];
  return (
    (startA.startsWith(startB) || startB.startsWith(startA)) &&
    (endA.endsWith(endB) || endB.endsWith(endA))
  );
}

/** Whether one of the patterns, by itself, covers every action that `scope` covers. */
export const includedIn = (patterns: readonly string[], scope: string): boolean =>
  patterns.some((pattern) => includes(pattern, scope));

/** Patterns that cover only what both lists cover. */
export function intersect(a: readonly string[], b: readonly string[]): string[] {
  return [
    ...new Set([
      ...a.filter((scope) => includedIn(b, scope)),
      ...b.filter((scope) => includedIn(a, scope)),
    ]),
  ];
}
