import { RE2JS } from "@bufbuild/re2";
import { asciiLowerCase } from "../platform/text.js";
import { globMatches } from "../policy/scope-pattern.js";

const LOOKS_LIKE_EXPRESSION = /[\^$\\([+]|\.\*/;

/** Reading an expression as a glob would match nothing, and let every service through as a user. Throws on a bad one. */
export function compileServicePattern(pattern: string): (subject: string) => boolean {
  // An address has been lower-cased by now, so a pattern with capitals in it would miss it.
  if (LOOKS_LIKE_EXPRESSION.test(pattern)) {
    const [exact, folded] = [RE2JS.compile(pattern), RE2JS.compile(`(?i)${pattern}`)];
    return (subject) => exact.test(subject) || (subject.includes("@") && folded.test(subject));
  }
  const [exact, folded] = [pattern.split("*"), asciiLowerCase(pattern).split("*")];
  return (subject) =>
    globMatches(exact, subject) || (subject.includes("@") && globMatches(folded, subject));
}
