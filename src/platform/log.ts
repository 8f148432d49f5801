import { type DestinationStream, type Logger, pino } from "pino";
import { fullMessageOf, stackOf } from "./errors.js";

/** The logger. Pass a failure as `error`, and the line gets its message and its stack. */
export type Log = Logger;

/** The values of `--log-level`. */
export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;

/** Gives a line that has an `error` its `stack`, so that no place that logs can forget it. */
const withStack = (line: Record<string, unknown>) =>
  line.error instanceof Error ? { ...line, stack: stackOf(line.error) } : line;

/** JSON lines on standard output. */
export function createLog(
  level: (typeof LOG_LEVELS)[number],
  destination?: DestinationStream,
): Log {
  return pino(
    {
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }), log: withStack },
      // Only the message is logged, since a database driver puts a query's values in its error's
      // fields.
      serializers: { error: fullMessageOf },
    },
    destination,
  );
}
