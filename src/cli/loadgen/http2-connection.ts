// One HTTP/2 connection without TLS that keeps its streams busy with unary calls. The client in
// node:http2 costs as much per call as the server does, so a benchmark with it would measure the
// client. docs/performance.md has the figure.
import type { Socket } from "node:net";
import { upstreamFailure } from "../../platform/errors.js";
import {
  DEFAULT_WINDOW,
  Flag,
  FrameWriter,
  HEADER_BYTES,
  MAX_PAYLOAD,
  PREFACE,
  Setting,
  Type,
} from "./frames.js";
import { StatusReader } from "./grpc-status.js";
import { DEFAULT_TABLE_SIZE, encodeHeaderBlocks } from "./hpack.js";
import { openSocket } from "./socket.js";

/**
 * The receive window of the connection and of each stream. A stream's is never topped up, since no
 * reply to a decision comes near it.
 */
const RECEIVE_WINDOW = 1 << 24;
const ID_MASK = 0x7fffffff;
const REFUSED_STREAM = 7;

/** A call on its way. The connection reads only its body. */
interface Sendable {
  call: { body: Buffer };
}

interface Stream<T> {
  id: number;
  ticket: T;
  sent: number;
  window: number;
  reply: Buffer | undefined;
}

/** Where a connection goes, where it gets its calls, and how it reports on them. */
export interface ConnectionOptions<T> {
  port: number;
  /** The headers that are sent with every call. */
  headers: Record<string, string>;
  inFlight: number;
  next(): T | undefined;
  /** A reply has arrived. `status` is its `grpc-status`, or NaN when it has none. */
  answered(ticket: T, status: number, body: Buffer | undefined): void;
  /** The server had no room for the stream. */
  refused(ticket: T): void;
  /** Takes back a call that the server's GOAWAY says it will not process. */
  unprocessed(ticket: T): void;
  /** The server has asked for a new connection. */
  retired(): void;
  fail(error: unknown): void;
}

/** Connects at once, and then takes calls from `next` whenever it has room for them. */
export class Http2Connection<T extends Sendable> {
  readonly #options: ConnectionOptions<T>;
  readonly #socket: Socket;
  readonly #writer: FrameWriter;
  readonly #statuses = new StatusReader();
  readonly #streams = new Map<number, Stream<T>>();
  /** Streams with some of their body still to send, oldest first. */
  readonly #unsent = new Set<Stream<T>>();
  #nextId = 1;
  #headerBlocks: { first: Buffer; later: Buffer } | undefined;
  #tableSize = DEFAULT_TABLE_SIZE;
  #maxStreams = Number.POSITIVE_INFINITY;
  #initialWindow = DEFAULT_WINDOW;
  #sendWindow = DEFAULT_WINDOW;
  #received = 0;
  #goingAway = false;

  constructor(options: ConnectionOptions<T>) {
    this.#options = options;
    this.#socket = openSocket(options.port, (bytes) => this.#consume(bytes), options.fail);
    this.#socket.on("close", () => {
      if (!this.#goingAway || this.#streams.size > 0) {
        options.fail(upstreamFailure("the server closed the connection"));
      }
    });
    this.#socket.write(PREFACE);
    this.#writer = new FrameWriter(this.#socket);
    this.#writer.settings([
      [Setting.ENABLE_PUSH, 0],
      [Setting.INITIAL_WINDOW_SIZE, RECEIVE_WINDOW],
    ]);
    this.#writer.widenConnectionWindow(RECEIVE_WINDOW - DEFAULT_WINDOW);
    this.#writer.flush();
  }

  close(): void {
    this.#socket.destroy();
  }

  #consume(bytes: Buffer): number {
    let at = 0;
    while (at + HEADER_BYTES <= bytes.length) {
      const end = at + HEADER_BYTES + bytes.readUIntBE(at, 3);
      if (end > bytes.length) {
        break;
      }
      const id = bytes.readUInt32BE(at + 5) & ID_MASK;
      this.#onFrame(
        bytes[at + 3] as number,
        bytes[at + 4] as number,
        id,
        bytes.subarray(at + HEADER_BYTES, end),
      );
      at = end;
    }
    this.send();
    if (this.#goingAway && this.#streams.size === 0) {
      // The connection is replaced only once it is empty, so the number in flight never rises.
      this.close();
      this.#options.retired();
    }
    return at;
  }

  #onFrame(type: number, flags: number, id: number, payload: Buffer): void {
    if (type === Type.DATA) {
      this.#onData(flags, id, payload);
    } else if (type === Type.HEADERS) {
      this.#onHeaders(flags, id, payload);
    } else if (type === Type.WINDOW_UPDATE) {
      this.#onWindowUpdate(id, payload.readUInt32BE(0) & ID_MASK);
    } else if (type === Type.RST_STREAM) {
      this.#onReset(id, payload.readUInt32BE(0));
    } else if (type === Type.SETTINGS && !(flags & Flag.ACK)) {
      this.#onSettings(payload);
    } else if (type === Type.PING && !(flags & Flag.ACK)) {
      this.#writer.frame(Type.PING, Flag.ACK, 0, payload);
    } else if (type === Type.GOAWAY) {
      this.#onGoAway(
        payload.readUInt32BE(0) & ID_MASK,
        payload.readUInt32BE(4),
        payload.subarray(8),
      );
    }
  }

  #onReset(id: number, code: number): void {
    const stream = this.#streams.get(id);
    // A reset after a complete reply only tidies up.
    if (!stream) {
      return;
    }
    if (code !== REFUSED_STREAM) {
      throw upstreamFailure(`the server reset a call with code ${code}`);
    }
    this.#forget(stream);
    this.#options.refused(stream.ticket);
  }

  #onData(flags: number, id: number, payload: Buffer): void {
    if (flags & Flag.END_STREAM) {
      throw upstreamFailure(`a reply ended without trailers: ${payload.subarray(0, 200)}`);
    }
    const stream = this.#stream(id);
    const data = unpadded(flags, payload);
    stream.reply = stream.reply ? Buffer.concat([stream.reply, data]) : data;
    this.#received += payload.length;
    if (this.#received > RECEIVE_WINDOW / 2) {
      this.#writer.widenConnectionWindow(this.#received);
      this.#received = 0;
    }
  }

  #onHeaders(flags: number, id: number, payload: Buffer): void {
    if (!(flags & Flag.END_HEADERS) || flags & Flag.PRIORITY) {
      throw upstreamFailure("a reply's headers are not one plain frame");
    }
    const status = this.#statuses.read(unpadded(flags, payload));
    if (!(flags & Flag.END_STREAM)) {
      return;
    }
    const stream = this.#stream(id);
    // A call that was turned away unread would otherwise stay half open, and hold one of the
    // server's streams.
    if (this.#unsent.has(stream)) {
      this.#writer.frame(Type.RST_STREAM, 0, id, Buffer.alloc(4));
    }
    this.#forget(stream);
    this.#options.answered(stream.ticket, status, stream.reply);
  }

  #onWindowUpdate(id: number, bytes: number): void {
    const stream = this.#streams.get(id);
    if (stream) {
      stream.window += bytes;
    } else if (id === 0) {
      this.#sendWindow += bytes;
    }
  }

  #onSettings(payload: Buffer): void {
    let tableSize = this.#tableSize;
    for (let at = 0; at < payload.length; at += 6) {
      const id = payload.readUInt16BE(at);
      const value = payload.readUInt32BE(at + 2);
      if (id === Setting.HEADER_TABLE_SIZE) {
        tableSize = Math.min(tableSize, value);
      }
      if (id === Setting.MAX_CONCURRENT_STREAMS) {
        this.#maxStreams = value;
      }
      if (id === Setting.INITIAL_WINDOW_SIZE) {
        for (const stream of this.#streams.values()) {
          stream.window += value - this.#initialWindow;
        }
        this.#initialWindow = value;
      }
    }
    if (!this.#headerBlocks || tableSize < this.#tableSize) {
      this.#headerBlocks = encodeHeaderBlocks(this.#options.headers, tableSize);
      this.#tableSize = tableSize;
    }
    this.#writer.frame(Type.SETTINGS, Flag.ACK, 0, Buffer.alloc(0));
  }

  #onGoAway(lastId: number, code: number, detail: Buffer): void {
    if (code !== 0) {
      throw upstreamFailure(`the server ended the connection with code ${code} ${detail}`);
    }
    this.#goingAway = true;
    for (const stream of this.#streams.values()) {
      if (stream.id > lastId) {
        this.#forget(stream);
        this.#options.unprocessed(stream.ticket);
      }
    }
  }

  /** Starts as many calls as there are, and as there is room for. */
  send(): void {
    // No call starts before the server's SETTINGS have given its limits.
    const blocks = this.#headerBlocks;
    const limit = this.#goingAway ? 0 : Math.min(this.#options.inFlight, this.#maxStreams);
    while (blocks && this.#streams.size < limit) {
      const ticket = this.#options.next();
      if (!ticket) {
        break;
      }
      const stream = {
        id: this.#nextId,
        ticket,
        sent: 0,
        window: this.#initialWindow,
        reply: undefined,
      };
      this.#nextId += 2;
      this.#streams.set(stream.id, stream);
      this.#writer.frame(Type.HEADERS, Flag.END_HEADERS, stream.id, blocks.first);
      blocks.first = blocks.later;
      this.#unsent.add(stream);
    }
    // Bodies follow all the headers, as in clients built on nghttp2. Interleaving them slows the
    // benchmark's fixed-reply server by a tenth or more, which would flatter whatever is compared
    // with it.
    for (const stream of this.#unsent) {
      if (this.#sendBody(stream)) {
        this.#unsent.delete(stream);
      }
    }
    this.#writer.flush();
  }

  /** Sends as much as the windows allow, and says whether that was all. */
  #sendBody(stream: Stream<T>): boolean {
    const { body } = stream.ticket.call;
    while (stream.sent < body.length) {
      const size = Math.min(
        body.length - stream.sent,
        stream.window,
        this.#sendWindow,
        MAX_PAYLOAD,
      );
      if (size <= 0) {
        return false;
      }
      const part = size === body.length ? body : body.subarray(stream.sent, stream.sent + size);
      stream.sent += size;
      stream.window -= size;
      this.#sendWindow -= size;
      this.#writer.frame(
        Type.DATA,
        stream.sent === body.length ? Flag.END_STREAM : 0,
        stream.id,
        part,
      );
    }
    return true;
  }

  #stream(id: number): Stream<T> {
    const stream = this.#streams.get(id);
    if (!stream) {
      throw upstreamFailure(`the server answered on stream ${id}, which is not open`);
    }
    return stream;
  }

  #forget(stream: Stream<T>): void {
    this.#streams.delete(stream.id);
    this.#unsent.delete(stream);
  }
}

const unpadded = (flags: number, payload: Buffer): Buffer =>
  flags & Flag.PADDED ? payload.subarray(1, payload.length - payload.readUInt8(0)) : payload;
