import pg from "pg";
import { quote } from "../platform/text.js";

/** PostgreSQL's id for `timestamptz`, the type of every time in the schema. */
export const TIMESTAMPTZ = 1184;

const ISO_TIME = /^\d{4,6}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?[+-]\d\d(:\d\d){0,2}$/;

const parseIso: (text: string) => Date = pg.types.getTypeParser(TIMESTAMPTZ);

/** Reads a time, or throws. The driver's own parser answers null for any style but ISO, and null means "never". */
export function parseTime(text: string): Date {
  const time = ISO_TIME.test(text) ? parseIso(text) : undefined;
  if (time === undefined || Number.isNaN(time.getTime())) {
    throw new Error(
      `the time ${quote(text)} cannot be read: it must be finite, and DateStyle must be ISO`,
    );
  }
  return time;
}
