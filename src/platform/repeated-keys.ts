import type { JsonValue } from "@bufbuild/protobuf";

/** A JSON string, with the colon that follows it when it is a key. */
const STRING = /"[^"\\]*(?:\\.[^"\\]*)*"\s*(:?)/g;

/**
 * Whether `JSON.parse`, which keeps only the last of an object's keys of one name, dropped any from
 * this text.
 */
export function hasRepeatedKey(text: string, parsed: JsonValue): boolean {
  let written = 0;
  for (const [, colon] of text.matchAll(STRING)) {
    if (colon) {
      written++;
    }
  }
  return written !== countKeys(parsed);
}

/**
 * Counts the keys of all objects in a value. It does not recurse, since the depth has not been
 * limited yet.
 */
function countKeys(root: JsonValue): number {
  let count = 0;
  const values = [root];
  for (const value of values) {
    if (typeof value !== "object" || value === null) {
      continue;
    }
    const members = Object.values(value);
    if (!Array.isArray(value)) {
      count += members.length;
    }
    for (const member of members) {
      values.push(member);
    }
  }
  return count;
}
