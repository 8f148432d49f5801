// Finds `grpc-status` in a connection's header blocks (RFC 7541), and skips every other field
// undecoded.
import { DEFAULT_TABLE_SIZE, ENTRY_OVERHEAD, FIRST_DYNAMIC_INDEX } from "./hpack.js";

const PLAIN_NAME = Buffer.from("grpc-status");
const HUFFMAN_NAME = Buffer.from("9acac8b21234da8f", "hex");
/**
 * The most entries that a dynamic table can hold. Indexes count from the newest entry, so keeping
 * some that the server has evicted does no harm.
 */
const MOST_ENTRIES = DEFAULT_TABLE_SIZE / ENTRY_OVERHEAD;

/** Reads one connection's statuses, and tracks the server's dynamic table in order to do so. */
export class StatusReader {
  /** The dynamic table as a ring: a status, or nothing for any other field. */
  readonly #table = new Array<number | undefined>(MOST_ENTRIES).fill(undefined);
  #added = 0;
  #at = 0;

  /** The block's status, or NaN if it has none. It must be given every block, in order. */
  read(block: Buffer): number {
    let status: number | undefined;
    for (this.#at = 0; this.#at < block.length; ) {
      const first = block[this.#at] as number;
      if (first & 0x80) {
        status = this.#entry(this.#integer(block, 7)) ?? status;
      } else if ((first & 0xe0) === 0x20) {
        this.#integer(block, 5);
      } else {
        status = this.#literal(block, (first & 0x40) !== 0) ?? status;
      }
    }
    return status ?? Number.NaN;
  }

  #literal(block: Buffer, indexed: boolean): number | undefined {
    const index = this.#integer(block, indexed ? 6 : 4);
    const name = index === 0 ? this.#string(block) : undefined;
    const isStatus = name
      ? name.equals(HUFFMAN_NAME) || name.equals(PLAIN_NAME)
      : this.#entry(index) !== undefined;
    // Huffman coding cannot shorten one or two digits, so servers send them plain.
    const isPlain = (block[this.#at] as number) < 0x80;
    const value = this.#string(block);
    let status: number | undefined;
    if (isStatus) {
      status = isPlain ? Number.parseInt(value.toString("latin1"), 10) : Number.NaN;
    }
    if (indexed) {
      this.#table[this.#added++ % MOST_ENTRIES] = status;
    }
    return status;
  }

  #entry(index: number): number | undefined {
    if (index < FIRST_DYNAMIC_INDEX) {
      return undefined;
    }
    return this.#table[(this.#added - 1 - (index - FIRST_DYNAMIC_INDEX)) % MOST_ENTRIES];
  }

  #string(block: Buffer): Buffer {
    const length = this.#integer(block, 7);
    this.#at += length;
    return block.subarray(this.#at - length, this.#at);
  }

  #integer(block: Buffer, prefixBits: number): number {
    const limit = (1 << prefixBits) - 1;
    let value = block.readUInt8(this.#at++) & limit;
    for (let scale = 1, more = value === limit; more; scale *= 128) {
      const byte = block.readUInt8(this.#at++);
      value += (byte & 127) * scale;
      more = byte > 127;
    }
    return value;
  }
}
