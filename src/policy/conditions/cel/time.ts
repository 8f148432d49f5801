import { CelScalar, celFunc, celMethod, objectType } from "@bufbuild/cel";
import { create } from "@bufbuild/protobuf";
import {
  type Duration,
  DurationSchema,
  type Timestamp,
  TimestampSchema,
} from "@bufbuild/protobuf/wkt";
import { LRUCache } from "lru-cache";
import { internal, invalidArgument } from "../../../platform/errors.js";
import { quote } from "../../../platform/text.js";
import { fitsInt } from "./numbers.js";

// The library goes through the server's own time zone, and reads dates that do not exist. Here a
// wall-clock time is a Date whose UTC fields are the answer, so the server's zone is never
// involved.

const { INT, STRING } = CelScalar;
/** CEL's type for a moment in time, such as `now`. */
export const TIMESTAMP = objectType(TimestampSchema);
/** CEL's type for a length of time. */
export const DURATION = objectType(DurationSchema);

/** A timestamp must be in the years 1 to 9999. */
const FIRST_SECOND = -62_135_596_800n;
const LAST_SECOND = 253_402_300_799n;
const DAY_MS = 86_400_000;
const SECOND_NS = 1_000_000_000n;

function timestampAt(seconds: bigint, nanos = 0): Timestamp {
  if (seconds < FIRST_SECOND || seconds > LAST_SECOND) {
    throw invalidArgument("timestamp out of range");
  }
  return create(TimestampSchema, { seconds, nanos });
}

/** The seconds east of UTC, when the text is an offset such as `-05:00`. */
function fixedOffset(text: string): number | undefined {
  const [, sign, hours, minutes] = /^([+-]?)([01]\d|2[0-3]):([0-5]\d)$/.exec(text) ?? [];
  if (!hours) {
    return undefined;
  }
  return (sign === "-" ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60);
}

const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)$/;

function parseTimestamp(text: string): Timestamp {
  const [, local = "", fraction = "", zone = ""] = RFC_3339.exec(text) ?? [];
  const offset = zone === "Z" ? 0 : fixedOffset(zone);
  const ms = Date.parse(`${local}Z`);
  // Date.parse carries February 30 into March, and 24:00 into the next day.
  if (offset === undefined || Number.isNaN(ms) || !new Date(ms).toISOString().startsWith(local)) {
    throw invalidArgument(`${quote(text)} is not a time such as 2030-01-31T09:00:00Z`);
  }
  return timestampAt(BigInt(ms / 1000 - offset), Number(fraction.slice(0, 9).padEnd(9, "0")));
}

const UNITS_NS = new Map([
  ["h", 3600n * SECOND_NS],
  ["m", 60n * SECOND_NS],
  ["s", SECOND_NS],
  ["ms", 1_000_000n],
  ["us", 1000n],
  ["\u00b5s", 1000n],
  ["\u03bcs", 1000n],
  ["ns", 1n],
]);
const LONGEST_DURATION_TEXT = 128;
/** One or more numbers, each followed by its unit. */
const DURATION_TEXT = new RegExp(
  String.raw`^(?:(?:\d+(?:\.\d*)?|\.\d+)(?:${[...UNITS_NS.keys()].join("|")}))+$`,
);

function durationOf(nanoseconds: bigint): Duration {
  if (!fitsInt(nanoseconds)) {
    throw invalidArgument("duration out of range");
  }
  return create(DurationSchema, {
    seconds: nanoseconds / SECOND_NS,
    nanos: Number(nanoseconds % SECOND_NS),
  });
}

function parseDuration(text: string): Duration {
  const unsigned = text.replace(/^[+-]/, "");
  if (unsigned === "0") {
    return durationOf(0n);
  }
  if (text.length > LONGEST_DURATION_TEXT || !DURATION_TEXT.test(unsigned)) {
    throw invalidArgument(`${quote(text)} is not a duration such as 1h30m; the largest unit is h`);
  }
  let total = 0n;
  for (const [, whole = "", fraction = "", name = ""] of unsigned.matchAll(
    /(\d*)\.?(\d*)([^\d.]+)/g,
  )) {
    const unit = UNITS_NS.get(name) as bigint;
    total += (BigInt(whole + fraction) * unit) / 10n ** BigInt(fraction.length);
  }
  return durationOf(text.startsWith("-") ? -total : total);
}

/**
 * The IANA names of three letters. Node knows others, such as BST, which it takes for Bangladesh.
 */
const SHORT_ZONES = /^(UTC|UCT|GMT|EST|MST|HST|CET|EET|MET|WET|PRC|ROC|ROK)$/i;

function openZone(name: string): Intl.DateTimeFormat {
  const unknown = () =>
    invalidArgument(`${quote(name)} is not a time zone such as Europe/Paris or +01:00`);
  // Node 24 takes offsets such as +0100 for zones, and Node 20 does not.
  if (!/^[A-Za-z]/.test(name) || (name.length === 3 && !SHORT_ZONES.test(name))) {
    throw unknown();
  }
  try {
    return new Intl.DateTimeFormat("en-US", { timeZone: name, timeZoneName: "longOffset" });
  } catch {
    throw unknown();
  }
}

const zones = new LRUCache<string, Intl.DateTimeFormat>({ max: 100, memoMethod: openZone });

/** The seconds by which a named zone is east of UTC at a moment. */
function namedOffset(zone: string, ms: number): number {
  const shown = zones.memo(zone).format(ms);
  const found = /GMT(?:([+-])(\d\d):(\d\d)(?::(\d\d))?)?$/.exec(shown);
  if (!found) {
    throw internal(`the offset of ${quote(zone)} cannot be read from ${quote(shown)}`);
  }
  const [, sign, hours = 0, minutes = 0, seconds = 0] = found;
  return (sign === "-" ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

function wallClock({ seconds, nanos }: Timestamp, zone?: string): Date {
  const ms = Number(seconds) * 1000 + Math.floor(nanos / 1_000_000);
  const offset = zone === undefined ? 0 : (fixedOffset(zone) ?? namedOffset(zone, ms));
  return new Date(ms + offset * 1000);
}

function dayOfYear(clock: Date): number {
  const newYear = new Date(clock).setUTCMonth(0, 1);
  return (clock.getTime() - newYear) / DAY_MS;
}

/** The getters of a timestamp, with the least and the most that each can give. */
export const TIME_GETTERS = new Map<
  string,
  { read(clock: Date): number; least: number; most: number }
>([
  ["getFullYear", { read: (clock) => clock.getUTCFullYear(), least: 0, most: 10_000 }],
  ["getMonth", { read: (clock) => clock.getUTCMonth(), least: 0, most: 11 }],
  ["getDate", { read: (clock) => clock.getUTCDate(), least: 1, most: 31 }],
  ["getDayOfMonth", { read: (clock) => clock.getUTCDate() - 1, least: 0, most: 30 }],
  ["getDayOfWeek", { read: (clock) => clock.getUTCDay(), least: 0, most: 6 }],
  ["getDayOfYear", { read: dayOfYear, least: 0, most: 365 }],
  ["getHours", { read: (clock) => clock.getUTCHours(), least: 0, most: 23 }],
  ["getMinutes", { read: (clock) => clock.getUTCMinutes(), least: 0, most: 59 }],
  ["getSeconds", { read: (clock) => clock.getUTCSeconds(), least: 0, most: 59 }],
  ["getMilliseconds", { read: (clock) => clock.getUTCMilliseconds(), least: 0, most: 999 }],
]);

/** `timestamp()`, `duration()`, and each getter of a timestamp, with and without a time zone. */
export const timeFunctions = [
  celFunc("timestamp", [STRING], TIMESTAMP, parseTimestamp),
  celFunc("timestamp", [INT], TIMESTAMP, (seconds) => timestampAt(seconds)),
  celFunc("duration", [STRING], DURATION, parseDuration),
  celFunc("duration", [INT], DURATION, (seconds) => durationOf(seconds * SECOND_NS)),
  ...[...TIME_GETTERS].flatMap(([name, { read }]) => [
    celMethod(name, TIMESTAMP, [], INT, function () {
      return BigInt(read(wallClock(this.message)));
    }),
    celMethod(name, TIMESTAMP, [STRING], INT, function (zone) {
      return BigInt(read(wallClock(this.message, zone)));
    }),
  ]),
];
