// HTTP/2 frames (RFC 9113): their constants, and a writer that batches them.
import type { Socket } from "node:net";

export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const HEADER_BYTES = 9;
export const DEFAULT_WINDOW = 65_535;
/** Every peer must accept frames of this size, so there is no need to follow a larger setting. */
export const MAX_PAYLOAD = 16_384;

export const Type = {
  DATA: 0,
  HEADERS: 1,
  RST_STREAM: 3,
  SETTINGS: 4,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
};
export const Flag = { END_STREAM: 1, ACK: 1, END_HEADERS: 4, PADDED: 8, PRIORITY: 32 };
export const Setting = {
  HEADER_TABLE_SIZE: 1,
  ENABLE_PUSH: 2,
  MAX_CONCURRENT_STREAMS: 3,
  INITIAL_WINDOW_SIZE: 4,
};

const SLAB_BYTES = 1 << 20;

/** Collects frames so that everything one read gives rise to leaves in one system call. */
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
      // Never rewound: the socket may still be holding parts of it.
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
