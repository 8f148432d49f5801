import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { LIMITS } from "../../platform/limits.js";
import { bytesTag, varintTag } from "./quick-wire.js";

/**
 * Thrown when a message has anything that the quick reader does not handle. The library then
 * decodes it. It is a symbol and not an error, since a stack trace is slow.
 */
export const UNUSUAL = Symbol("unusual");

/**
 * Returns a message field's value, if it is the first. A field that comes twice must be merged,
 * which is left to the library.
 */
export function once<T>(earlier: T | undefined, value: T): T {
  if (earlier !== undefined) {
    throw UNUSUAL;
  }
  return value;
}

const NAME_BYTES = 32;
/** Recent names, each in the slot that its bytes hash to. */
const names = new Array<string>(1024).fill("");

/** Reads protobuf as an ordinary encoder writes it, and throws `UNUSUAL` at anything else. */
export class QuickReader {
  at = 0;

  constructor(readonly bytes: Buffer) {}

  /** Reads an integer below 2^28, which is enough for any length or tag that is read here. */
  varint(): number {
    for (let value = 0, shift = 0; shift < 28; shift += 7) {
      const byte = this.bytes[this.at++];
      if (byte === undefined) {
        break;
      }
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) {
        return value;
      }
    }
    throw UNUSUAL;
  }

  /** Reads a length, and returns where that many bytes end. */
  end(): number {
    const length = this.varint();
    if (this.at + length > this.bytes.length) {
      throw UNUSUAL;
    }
    return this.at + length;
  }

  /** Whether there is more before `end`. */
  more(end: number): boolean {
    if (this.at > end) {
      throw UNUSUAL;
    }
    return this.at < end;
  }

  string(): string {
    const end = this.end();
    const text = this.bytes.toString(undefined, this.at, end);
    // Broken UTF-8 is an error, and the library treats a byte-order mark in its own way.
    if (text.includes("\ufffd") || text.charCodeAt(0) === 0xfeff) {
      throw UNUSUAL;
    }
    this.at = end;
    return text;
  }

  /**
   * Reads a short string that most requests repeat, such as a header's name. Finding it in a cache
   * costs less than decoding it and using a new string as a key.
   */
  name(): string {
    const { bytes } = this;
    const length = bytes[this.at] ?? 0;
    const start = this.at + 1;
    if (length > NAME_BYTES || start + length > bytes.length) {
      return this.string();
    }
    let slot = length;
    for (let i = 0; i < length; i++) {
      const byte = bytes[start + i] as number;
      if (byte >= 0x80) {
        return this.string();
      }
      slot = (slot * 31 + byte) & (names.length - 1);
    }
    const known = names[slot] as string;
    let same = known.length === length;
    for (let i = 0; same && i < length; i++) {
      same = known.charCodeAt(i) === bytes[start + i];
    }
    if (same) {
      this.at = start + length;
    } else {
      names[slot] = this.string();
    }
    return names[slot] as string;
  }

  raw(): Uint8Array {
    const end = this.end();
    const bytes = this.bytes.subarray(this.at, end);
    this.at = end;
    return bytes;
  }

  /** Reads one entry of a map from strings to strings, unless its key is `unwanted`. */
  stringEntry(map: Record<string, string>, unwanted?: ReadonlySet<string>): void {
    const end = this.end();
    this.expect(bytesTag(1));
    const key = this.name();
    this.expect(bytesTag(2));
    if (key === "__proto__") {
      throw UNUSUAL;
    }
    if (unwanted?.has(key)) {
      this.at = this.end();
    } else {
      map[key] = this.string();
    }
    if (this.at !== end) {
      throw UNUSUAL;
    }
  }

  /** Passes over a field that is not one of the `known` ones. */
  skip(tag: number, known: readonly number[]): void {
    if (tag < 8 || known.includes(tag >>> 3)) {
      throw UNUSUAL;
    }
    if ((tag & 7) === 2) {
      this.at = this.end();
    } else if ((tag & 7) === 0) {
      while (this.more(this.bytes.length) && (this.bytes[this.at] as number) >= 0x80) {
        this.at++;
      }
      this.at++;
    } else {
      throw UNUSUAL;
    }
  }

  struct(depth = 1): JsonObject {
    if (depth > LIMITS.nestingDepth) {
      throw UNUSUAL;
    }
    const object: JsonObject = {};
    for (const end = this.end(); this.more(end); ) {
      this.expect(bytesTag(1));
      const entryEnd = this.end();
      this.expect(bytesTag(1));
      const key = this.string();
      this.expect(bytesTag(2));
      const value = this.#value(depth);
      if (this.at !== entryEnd || key === "__proto__") {
        throw UNUSUAL;
      }
      object[key] = value;
    }
    return object;
  }

  expect(tag: number): void {
    if (this.bytes[this.at++] !== tag) {
      throw UNUSUAL;
    }
  }

  #value(depth: number): JsonValue {
    const end = this.end();
    let value: JsonValue;
    switch (this.varint()) {
      case varintTag(1):
        this.expect(0);
        value = null;
        break;
      case varintTag(2) | 1:
        if (this.at + 8 > end) {
          throw UNUSUAL;
        }
        value = this.bytes.readDoubleLE(this.at);
        this.at += 8;
        break;
      case bytesTag(3):
        value = this.string();
        break;
      case varintTag(4):
        value = this.varint() !== 0;
        break;
      case bytesTag(5):
        value = this.struct(depth + 1);
        break;
      case bytesTag(6):
        value = this.#list(depth + 1);
        break;
      default:
        throw UNUSUAL;
    }
    if (this.at !== end) {
      throw UNUSUAL;
    }
    return value;
  }

  #list(depth: number): JsonValue[] {
    if (depth > LIMITS.nestingDepth) {
      throw UNUSUAL;
    }
    const values: JsonValue[] = [];
    for (const end = this.end(); this.more(end); ) {
      this.expect(bytesTag(1));
      values.push(this.#value(depth));
    }
    return values;
  }
}
