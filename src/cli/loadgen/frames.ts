// HTTP/2 frames (RFC 9113): their constants, and a writer that batches them.
import type { Socket } from "node:net";

/** The bytes with which a client opens a connection. */
export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
/** The size of the header before each frame's payload. */
export const HEADER_BYTES = 9;
/** The size of a flow-control window until the peer changes it. */
export const DEFAULT_WINDOW = 65_535;
/** The largest payload that is sent. Every peer must accept it, whatever its settings. */
export const MAX_PAYLOAD = 16_384;

/** The frame types that the client sends or acts on. */
export const Type = {
  DATA: 0,
  HEADERS: 1,
  RST_STREAM: 3,
  SETTINGS: 4,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
};
/** The bits of a frame's flags. What a bit means depends on the frame's type. */
export const Flag = { END_STREAM: 1, ACK: 1, END_HEADERS: 4, PADDED: 8, PRIORITY: 32 };
/** The identifiers of the entries in a SETTINGS frame. */
export const Setting = {
  HEADER_TABLE_SIZE: 1,
  ENABLE_PUSH: 2,
  MAX_CONCURRENT_STREAMS: 3,
  INITIAL_WINDOW_SIZE: 4,
};

const SLAB_BYTES = 1 << 20;

/** Collects frames until `flush`, so that many of them leave in one system call. */
export class FrameWriter {
  readonly #socket: Socket;
  #slab = Buffer.allocUnsafe(SLAB_BYTES);
  #start = 0;
  #end = 0;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  frame(type: number, flags: number, streamId: number, payload: Buffer): void {
    if (this.#end + HEADER_BYTES + payload.length > SLAB_BYTES) {
      this.flush();
      // The full buffer is not reused, because the socket may not have sent all of it yet.
      this.#slab = Buffer.allocUnsafe(SLAB_BYTES);
      this.#start = this.#end = 0;
    }
    this.#slab.writeUInt32BE(payload.length * 256 + type, this.#end);
    this.#slab[this.#end + 4] = flags;
    this.#slab.writeUInt32BE(streamId, this.#end + 5);
    this.#slab.set(payload, this.#end + HEADER_BYTES);
    this.#end += HEADER_BYTES + payload.length;
  }

  settings(entries: [id: number, value: number][]): void {
    const payload = Buffer.alloc(6 * entries.length);
    entries.forEach(([id, value], i) => {
      payload.writeUInt16BE(id, 6 * i);
      payload.writeUInt32BE(value, 6 * i + 2);
    });
    this.frame(Type.SETTINGS, 0, 0, payload);
  }

  widenConnectionWindow(bytes: number): void {
    const payload = Buffer.alloc(4);
    payload.writeUInt32BE(bytes);
    this.frame(Type.WINDOW_UPDATE, 0, 0, payload);
  }

  flush(): void {
    if (this.#end > this.#start) {
      this.#socket.write(this.#slab.subarray(this.#start, this.#end));
    }
    this.#start = this.#end;
  }
}
