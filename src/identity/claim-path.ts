import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { NONE } from "../platform/collections.js";
import { isJsonObject, own } from "../platform/json.js";

/** Reads a claim: by its literal name first, then as a dotted path, whose own keys may have dots (`kubernetes.io`). */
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

/** Whether a path stops at a value that it cannot go into, such as text where an object should be. */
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

/** RFC 6901, for keys that a dotted path would leave in doubt. */
function readPointer(claims: JsonObject, pointer: string): JsonValue | undefined {
  let value: JsonValue | undefined = claims;
  for (const key of pointer.slice(1).split("/")) {
    value = isJsonObject(value)
      ? own(value, key.replaceAll("~1", "/").replaceAll("~0", "~"))
      : undefined;
  }
  return value;
}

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
