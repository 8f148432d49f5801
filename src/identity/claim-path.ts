import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { NONE } from "../platform/collections.js";
import { isJsonObject, own } from "../platform/json.js";

/**
 * Reads a claim by its literal name or, failing that, as a JSON Pointer or a dotted path. The keys
 * along a dotted path may have dots of their own, as `kubernetes.io` does.
 */
export function readClaim(claims: JsonObject, name: string): JsonValue | undefined {
  const literal = own(claims, name);
  if (literal !== undefined) {
    return literal;
  }
  if (name.startsWith("/")) {
    return readPointer(claims, name);
  }
  for (let dot = name.lastIndexOf("."); dot > 0; dot = name.lastIndexOf(".", dot - 1)) {
    const parent = own(claims, name.slice(0, dot));
    const found = isJsonObject(parent) ? readClaim(parent, name.slice(dot + 1)) : undefined;
    if (found !== undefined) {
      return found;
    }
  }
  return undefined;
}

/** Whether a path runs into a value that it cannot enter, such as text in place of an object. */
export function isCutOff(claims: JsonObject, name: string): boolean {
  const separator = name.startsWith("/") ? "/" : ".";
  for (let end = name.indexOf(separator, 1); end > 0; end = name.indexOf(separator, end + 1)) {
    const parent = readClaim(claims, name.slice(0, end)) ?? "";
    // PHP writes an empty object as an empty list.
    const isEmpty = parent === "" || (Array.isArray(parent) && parent.length === 0);
    if (!isEmpty && !isJsonObject(parent)) {
      return true;
    }
  }
  return false;
}

/** Follows a JSON Pointer (RFC 6901), which can name keys that a dotted path leaves ambiguous. */
function readPointer(claims: JsonObject, pointer: string): JsonValue | undefined {
  let value: JsonValue | undefined = claims;
  for (const key of pointer.slice(1).split("/")) {
    value = isJsonObject(value)
      ? own(value, key.replaceAll("~1", "/").replaceAll("~0", "~"))
      : undefined;
  }
  return value;
}

/** The JSON Pointer for a list of keys: `["a/b", "c"]` gives `/a~1b/c`. */
export const pointerTo = (keys: readonly string[]): string =>
  keys.map((key) => `/${key.replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

/** A claim's values as text. One value is a list of one, and is never split. */
export function textValues(value: JsonValue | undefined): readonly string[] {
  if (value === undefined) {
    return NONE;
  }
  const values: string[] = [];
  for (const each of Array.isArray(value) ? value : [value]) {
    // A number past 2^53 has lost digits in parsing, and could now equal someone else's.
    if (typeof each === "boolean" || Number.isSafeInteger(each)) {
      values.push(String(each));
    } else if (typeof each === "string" && each !== "") {
      values.push(each);
    }
  }
  return values;
}
