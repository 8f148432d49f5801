import { closest } from "fastest-levenshtein";
import { messageOf, VerdictError } from "../platform/errors.js";
import { quote } from "../platform/text.js";

/**
 * Where something is in a configuration: field names as the schema has them, map keys and list
 * positions.
 */
export type Path = readonly (string | number)[];

/** An error or a warning about one place in a configuration. */
export interface Problem {
  path: Path;
  message: string;
}

/** Says where a path is in its file, such as `verdict.yaml:12`. */
export type Locate = (path: Path) => string;

/** Collects errors and warnings, so that one check can report them all. */
export class Findings {
  readonly errors: Problem[] = [];
  /** What is valid, but unlikely to be meant. */
  readonly warnings: Problem[] = [];

  error(path: Path, message: string): void {
    this.errors.push({ path, message });
  }

  warn(path: Path, message: string): void {
    this.warnings.push({ path, message });
  }

  throwIfAny(locate?: Locate): void {
    if (this.errors.length > 0) {
      throw refusedConfig(this.errors.map((problem) => describeProblem(problem, locate)));
    }
  }
}

/** The end of a message about an unknown name, which suggests the nearest of `names`, if any. */
export const didYouMean = (name: string, names: readonly string[]): string =>
  names.length > 0 ? `; did you mean ${quote(closest(name, names))}?` : "";

/** A file, or a document sent to the API, that cannot be used. Its message lists the problems. */
export class RefusedDocument extends VerdictError {
  constructor(
    heading: string,
    readonly problems: readonly string[],
  ) {
    super("invalid_argument", [heading, ...problems].join("\n  "));
  }
}

/** The problems that an error reports, one to an item. Any other error counts as one problem. */
export const problemsIn = (error: unknown): readonly string[] =>
  error instanceof RefusedDocument ? error.problems : [messageOf(error)];

const MOST_SHOWN = 20;

/** The error for a configuration with these problems. A long list is cut short, and says so. */
export function refusedConfig(lines: string[]): RefusedDocument {
  const more = lines.length > MOST_SHOWN ? [`and ${lines.length - MOST_SHOWN} more`] : [];
  return new RefusedDocument("The configuration is refused:", [
    ...lines.slice(0, MOST_SHOWN),
    ...more,
  ]);
}

/** A problem as one line, such as `verdict.yaml:12: tenants.acme.rules[0].name: is required`. */
export function describeProblem({ path, message }: Problem, locate?: Locate): string {
  const place = path
    .map((part) => (typeof part === "number" ? `[${part}]` : `.${part}`))
    .join("")
    .replace(/^\./, "");
  return [locate?.(path), place, message].filter(Boolean).join(": ");
}
