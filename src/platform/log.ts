import { type DestinationStream, type Logger, pino } from "pino";
import { fullMessageOf } from "./errors.js";

export type Log = Logger;

export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;

/** JSON lines on standard output. */
export function createLog(
  level: (typeof LOG_LEVELS)[number],
  destination?: DestinationStream,
): Log {
  return pino(
    {
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // Only the words: a driver's error object can carry the parameters of its query.
      serializers: { error: fullMessageOf },
    },
    destination,
  );
}
