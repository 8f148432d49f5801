import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { bytesTag, varintTag } from "./quick-wire.js";

const SCRATCH_BYTES = 64 * 1024;
const SHORT_TEXT = 40;

/** Writes one message at a time into a buffer that it keeps. */
export class QuickWriter {
  #bytes = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  #at = 0;

  /** Starts a message after `reserved` bytes that the caller will fill. */
  start(reserved: number): this {
    this.#at = reserved;
    return this;
  }

  /** Writes an integer field, unless it is 0, which proto3 leaves out. */
  uint(field: number, value: number): void {
    if (value === 0) {
      return;
    }
    this.#room(12);
    this.#varint(varintTag(field));
    this.#varint(value);
  }

  /** Writes a string field, unless it is empty, which proto3 leaves out. */
  string(field: number, text: string): void {
    if (text !== "") {
      this.element(field, text);
    }
  }

  /** Writes a string even when it is empty, as an element of a repeated field must be. */
  element(field: number, text: string): void {
    const start = this.open(field);
    this.#room(text.length * 3);
    const bytes = this.#bytes;
    // For a few ASCII characters, a loop is quicker than a call into native code.
    let copied = 0;
    if (text.length <= SHORT_TEXT) {
      for (; copied < text.length && text.charCodeAt(copied) < 0x80; copied++) {
        bytes[start + copied] = text.charCodeAt(copied);
      }
    }
    this.#at += copied === text.length ? copied : bytes.write(text, start);
    this.close(start);
  }

  /** Writes a bytes field, unless it is empty, which proto3 leaves out. */
  raw(field: number, bytes: Uint8Array): void {
    if (bytes.length === 0) {
      return;
    }
    const start = this.open(field);
    this.append(bytes);
    this.close(start);
  }

  /** Adds bytes that are already encoded. */
  append(bytes: Uint8Array): void {
    this.#room(bytes.length);
    this.#bytes.set(bytes, this.#at);
    this.#at += bytes.length;
  }

  get length(): number {
    return this.#at;
  }

  /** What was written since `length` was `start`. */
  copyFrom(start: number): Uint8Array {
    return new Uint8Array(this.#bytes.subarray(start, this.#at));
  }

  struct(field: number, object: JsonObject): void {
    const start = this.open(field);
    for (const key of Object.keys(object)) {
      const entry = this.open(1);
      this.element(1, key);
      this.#value(2, object[key] as JsonValue);
      this.close(entry);
    }
    this.close(start);
  }

  #value(field: number, value: JsonValue): void {
    const start = this.open(field);
    this.#room(9);
    if (typeof value === "string") {
      this.element(3, value);
    } else if (typeof value === "number") {
      this.#varint(varintTag(2) | 1);
      this.#at = this.#bytes.writeDoubleLE(value, this.#at);
    } else if (typeof value === "boolean" || value === null) {
      this.#varint(varintTag(value === null ? 1 : 4));
      this.#varint(value ? 1 : 0);
    } else if (Array.isArray(value)) {
      const list = this.open(6);
      for (const member of value) {
        this.#value(1, member);
      }
      this.close(list);
    } else {
      this.struct(5, value);
    }
    this.close(start);
  }

  /** Starts a nested message, and returns what `close` needs. */
  open(field: number): number {
    this.#room(4);
    this.#varint(bytesTag(field));
    return ++this.#at;
  }

  close(start: number): void {
    const length = this.#at - start;
    // One byte was set aside for the length, which is nearly always enough.
    const extra = length < 0x80 ? 0 : Math.floor((31 - Math.clz32(length)) / 7);
    if (extra > 0) {
      this.#room(extra);
      this.#bytes.copyWithin(start + extra, start, this.#at);
    }
    this.#at = start - 1;
    this.#varint(length);
    this.#at += length;
  }

  finish(): Buffer {
    const message = Buffer.allocUnsafe(this.#at);
    this.#bytes.copy(message, 0, 0, this.#at);
    if (this.#bytes.length > SCRATCH_BYTES) {
      this.#bytes = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    }
    return message;
  }

  #varint(value: number): void {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) {
      this.#bytes[this.#at++] = (rest % 0x80) | 0x80;
    }
    this.#bytes[this.#at++] = rest;
  }

  #room(bytes: number): void {
    if (this.#at + bytes <= this.#bytes.length) {
      return;
    }
    const larger = Buffer.allocUnsafeSlow(2 * (this.#at + bytes));
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }
}
