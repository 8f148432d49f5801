import { getHeapStatistics } from "node:v8";
import type { DescMessage } from "@bufbuild/protobuf";
import { exhausted } from "../platform/errors.js";

// Two bytes on the wire can be an object of hundreds. These estimate, without building anything,
// what a request would take of the heap, so that one that cannot fit is refused and does not end
// the process.

const UNCHECKED_BYTES = 32 * 1024;
const MOST_BYTES = 1024 * 1024 * 1024;
/** What the young generation and the collector itself need. */
const HEADROOM_BYTES = 64 * 1024 * 1024;
const VALUE_BYTES = 40;
const FIELD_BYTES = 24;
const JSON_OBJECT_BYTES = 300;
const YAML_TOKEN_BYTES = 600;
const DEEPEST = 256;

function requireRoom(bytes: number): void {
  if (bytes > MOST_BYTES) {
    throw exhausted("Once decoded, the request would pass the limit of 1 GiB. Split it.");
  }
  if (bytes > getHeapStatistics().total_available_size - HEADROOM_BYTES) {
    throw exhausted(
      "Once decoded, the request would not fit in the server's free memory. " +
        "Split it, or try again.",
    );
  }
}

/** Throws `resource_exhausted` if this protobuf message would not fit in memory once decoded. */
export function requireRoomForMessage(schema: DescMessage, bytes: Uint8Array, json: boolean): void {
  if (json) {
    requireRoomForJson(bytes);
  } else if (bytes.length > UNCHECKED_BYTES) {
    requireRoom(bytes.length + estimateBinary(schema, bytes));
  }
}

const [QUOTE, BACKSLASH, BRACE, BRACKET, COMMA] = Buffer.from('"\\{[,');

/** Throws `resource_exhausted` if this JSON would not fit in memory once parsed. */
export function requireRoomForJson(bytes: Uint8Array): void {
  if (bytes.length <= UNCHECKED_BYTES) {
    return;
  }
  let weight = bytes.length * 2;
  for (let at = 0; at < bytes.length && weight <= MOST_BYTES; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      for (at++; at < bytes.length && bytes[at] !== QUOTE; ) {
        at += bytes[at] === BACKSLASH ? 2 : 1;
      }
    } else if (byte === BRACE) {
      weight += JSON_OBJECT_BYTES;
    } else if (byte === BRACKET) {
      weight += VALUE_BYTES * 2;
    } else if (byte === COMMA) {
      weight += VALUE_BYTES;
    }
  }
  requireRoom(weight);
}

/**
 * Throws `resource_exhausted` if this YAML would not fit in memory once parsed. The parser keeps
 * every token, and a node with its position for every value.
 */
export function requireRoomForYaml(text: string): void {
  if (text.length <= UNCHECKED_BYTES) {
    return;
  }
  let weight = text.length * 4;
  const marks = /[,:[{\n]|[-?] /g;
  while (weight <= MOST_BYTES && marks.test(text)) {
    weight += YAML_TOKEN_BYTES;
  }
  requireRoom(weight);
}

/**
 * Estimates the memory that a binary message takes once decoded. Malformed bytes are counted as far
 * as they go, and left for the decoder to report.
 */
function estimateBinary(root: DescMessage, bytes: Uint8Array): number {
  let at = 0;
  let weight = 0;
  const varint = () => {
    let value = 0;
    for (let scale = 1; at < bytes.length; scale *= 128) {
      const byte = bytes[at++] as number;
      if (scale < 2 ** 35) {
        value += (byte & 127) * scale;
      }
      if (byte < 128) {
        break;
      }
    }
    return value >>> 0;
  };
  /** With `isEntry`, this is an entry of a map whose values are of `schema`. */
  const walk = (
    schema: DescMessage | undefined,
    isEntry: boolean,
    end: number,
    depth: number,
  ): void => {
    if (!isEntry) {
      weight += VALUE_BYTES + FIELD_BYTES * (schema?.members.length ?? 0);
    }
    while (at < end && weight <= MOST_BYTES) {
      const tag = varint();
      const type = tag & 7;
      weight += VALUE_BYTES;
      if (type === 0) {
        varint();
      } else if (type === 1 || type === 5) {
        at += type === 1 ? 8 : 4;
      }
      if (type !== 2) {
        continue;
      }
      const length = varint();
      const stop = Math.min(at + length, bytes.length);
      const field = isEntry ? undefined : schema?.fields.find(({ number }) => number === tag >>> 3);
      const inner = isEntry && tag >>> 3 === 2 ? schema : field?.message;
      const isMap = field?.fieldKind === "map";
      if ((inner || isMap) && depth < DEEPEST) {
        walk(inner, isMap, stop, depth + 1);
      }
      at = Math.max(at, stop);
    }
  };
  walk(root, false, bytes.length, 0);
  return weight;
}
