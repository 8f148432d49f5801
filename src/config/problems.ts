import { invalidArgument } from "../platform/errors.js";

/** Where something is in a configuration: field names as the schema has them, map keys and list positions. */
export type Path = readonly (string | number)[];

export interface Problem {
  path: Path;
  message: string;
}

/** Says where a path is in its file, such as `verdict.yaml:12`. */
export type Locate = (path: Path) => string;

export class Findings {
  readonly errors: Problem[] = [];
  /** Valid, but unlikely to be meant. */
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

const SHOWN = 20;

const REFUSED = "The configuration is refused:";

/** The causes in an error's message, one each. */
export const causesIn = (message: string): string[] =>
  message.startsWith(REFUSED) ? message.split("\n  ").slice(1) : [message];

export function refusedConfig(lines: string[]): Error {
  const more = lines.length > SHOWN ? [`and ${lines.length - SHOWN} more`] : [];
  return invalidArgument([REFUSED, ...lines.slice(0, SHOWN), ...more].join("\n  "));
}

export function describeProblem({ path, message }: Problem, locate?: Locate): string {
  const place = path
    .map((part, i) => (typeof part === "number" ? `[${part}]` : i > 0 ? `.${part}` : part))
    .join("");
  return [locate?.(path), place, message].filter(Boolean).join(": ");
}
