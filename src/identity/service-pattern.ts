import { RE2JS } from "@bufbuild/re2";
import { asciiLowerCase } from "../platform/text.js";
import { globMatches } from "../policy/scope-pattern.js";

const LOOKS_LIKE_EXPRESSION = /[\^$\\([+]|\.\*/;

/**
 * Compiles a provider's `service_pattern`, which is a glob unless it looks like a regular
 * expression. An expression that was read as a glob would match nothing, and every service would
 * pass as a user. Throws if the expression is invalid.
 */
export function compileServicePattern(pattern: string): (subject: string) => boolean {
  // Email addresses arrive in lower case, so they are also matched without regard to case.
  if (LOOKS_LIKE_EXPRESSION.test(pattern)) {
    const [exact, folded] = [RE2JS.compile(pattern), RE2JS.compile(`(?i)${pattern}`)];
    return (subject) => exact.test(subject) || (subject.includes("@") && folded.test(subject));
  }
  const [exact, folded] = [pattern.split("*"), asciiLowerCase(pattern).split("*")];
  return (subject) =>
    globMatches(exact, subject) || (subject.includes("@") && globMatches(folded, subject));
}
