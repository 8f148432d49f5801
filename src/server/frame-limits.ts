import { isUtf8 } from "node:buffer";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Compression } from "@connectrpc/connect/protocol";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import { requireRoomForMessage } from "../api/decoded-size.js";
import { header } from "../api/headers.js";
import { type MemoryReservation, noRoom } from "../api/memory-reservation.js";
import { FRAME_PREFIX } from "../api/rpc/codec.js";
import type { Method } from "../api/rpc/method.js";
import { invalidArgument } from "../platform/errors.js";
import type { Wire } from "./wire.js";

/** The compressions that a request may use. */
export const COMPRESSIONS = [compressionGzip, compressionBrotli];

const FIRST_TRY_BYTES = 32 * 1024;

/**
 * Decompresses a message. Memory is reserved before it is filled, in growing steps, so that many
 * small compression bombs cannot exhaust it together.
 */
export async function inflate(
  compression: Compression,
  sent: Buffer,
  most: number,
  reservation: MemoryReservation,
): Promise<Buffer> {
  for (let room = FIRST_TRY_BYTES; ; room = Math.min(room * 8, most)) {
    if (!reservation.growTo(Math.max(room, sent.length))) {
      throw noRoom();
    }
    try {
      const { buffer, byteOffset, length } = await compression.decompress(
        new Uint8Array(sent),
        room,
      );
      reservation.growTo(length);
      return Buffer.from(buffer, byteOffset, length);
    } catch (error) {
      if (room === most || ConnectError.from(error).code !== Code.ResourceExhausted) {
        throw error;
      }
    }
  }
}

/**
 * Passes on a stream's frames, each once it is whole and known to fit in memory. Faults of framing
 * are left for Connect to report.
 */
export async function* limitFrames(
  { headers }: Wire,
  method: Method,
  source: AsyncIterable<Buffer> | Buffer[],
  reservation: MemoryReservation,
): AsyncGenerator<Buffer> {
  const type = header(headers, "content-type");
  const encoding = header(
    headers,
    /^application\/grpc/i.test(type) ? "grpc-encoding" : "connect-content-encoding",
  );
  const compression = COMPRESSIONS.find(({ name }) => name === encoding);
  let parts: Buffer[] = [];
  let size = 0;
  let wanted = FRAME_PREFIX;
  for await (const part of source) {
    parts.push(part);
    size += part.length;
    if (!reservation.growTo(size)) {
      throw noRoom();
    }
    while (size >= wanted) {
      const bytes = parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
      parts = [bytes];
      wanted = FRAME_PREFIX + bytes.readUInt32BE(1);
      if (wanted > FRAME_PREFIX + method.maxBytes) {
        reservation.release();
        return yield bytes.subarray(0, FRAME_PREFIX);
      }
      if (size < wanted) {
        break;
      }
      const sent = bytes.subarray(FRAME_PREFIX, wanted);
      const compressed = compression && (bytes[0] as number) & 1;
      const message = compressed
        ? await inflate(compression, sent, method.maxBytes, reservation)
        : sent;
      const json = /json/i.test(type);
      requireRoomForMessage(method.desc.input, message, json);
      // Connect would replace the broken bytes, which could make different ids equal.
      if (json && !isUtf8(message)) {
        throw invalidArgument("The request is not UTF-8.");
      }
      // Released before the yield, since a reader that stops early never resumes this function.
      reservation.release();
      yield bytes.subarray(0, wanted);
      size -= wanted;
      parts = size > 0 ? [bytes.subarray(wanted)] : [];
      wanted = FRAME_PREFIX;
    }
  }
  reservation.release();
  yield* parts;
}
