import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { LIMITS } from "./limits.js";

/** Whether this is an object, and not null or a list. */
export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The value if it is a string, and otherwise the empty string. */
export const textOrEmpty = (value: unknown): string => (typeof value === "string" ? value : "");

/**
 * Looks a key up without the prototype chain, so that `constructor` and `__proto__` are names like
 * any other.
 */
export function own<T>(record: Readonly<Record<string, T>>, key: string): T | undefined {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

/** The object that this text holds. Undefined when it is not JSON, or is JSON of another type. */
export function parseJsonObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** The end of a sentence about a value with too many levels. */
export const TOO_DEEP = `is nested deeper than the limit of ${LIMITS.nestingDepth} levels`;

/**
 * What keeps a value from being used as JSON input: too many levels, or a number that JSON cannot
 * write.
 */
export function jsonProblem(value: JsonValue | undefined, depth = 1): string | undefined {
  if (typeof value === "number") {
    return Number.isFinite(value) ? undefined : "holds a number that is not finite";
  }
  if (typeof value !== "object" || value === null) {
    return undefined;
  }
  if (depth > LIMITS.nestingDepth) {
    return TOO_DEEP;
  }
  for (const member of Array.isArray(value) ? value : Object.values(value)) {
    const problem = jsonProblem(member, depth + 1);
    if (problem) {
      return problem;
    }
  }
  return undefined;
}

/** The same value with its keys in order, so that equal values have equal text. */
export function withSortedKeys(value: JsonValue): JsonValue {
  if (Array.isArray(value)) {
    return value.map(withSortedKeys);
  }
  if (!isJsonObject(value)) {
    return value;
  }
  const entries = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(entries.map(([key, member]) => [key, withSortedKeys(member)]));
}
