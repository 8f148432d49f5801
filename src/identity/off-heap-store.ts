import { randomInt } from "node:crypto";
import { ensure } from "../platform/collections.js";
import { internal } from "../platform/errors.js";

/** Records are allocated in units of this many bytes, from buffers called slabs. */
const UNIT = 16;
const SLAB_BITS = 16;
const SLAB_UNITS = 2 ** SLAB_BITS;
/** A record starts with its length and two marks: numbers that the table's user may set. */
const HEADER = 12;
const SHARD_BITS = 6;
/** The hash has a random seed, so that nobody can choose keys that all collide. */
const SEED = randomInt(2 ** 31);

function hashOf(key: string): number {
  let hash = SEED;
  for (let i = 0; i < key.length; i++) {
    hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** A hash table of (hash, record) pairs, with open addressing. Record 0 marks an empty slot. */
class Shard {
  #slots = new Int32Array(8);
  #count = 0;

  find(hash: number): number[] {
    const found: number[] = [];
    for (let at = this.#home(hash); this.#slots[at + 1] !== 0; at = this.#after(at)) {
      if (this.#slots[at] === hash) {
        found.push(this.#slots[at + 1] as number);
      }
    }
    return found;
  }

  add(hash: number, record: number): void {
    if (++this.#count * 3 > this.#slots.length) {
      const old = this.#slots;
      this.#slots = new Int32Array(old.length * 2);
      for (let at = 0; at < old.length; at += 2) {
        if (old[at + 1] !== 0) {
          this.#place(old[at] as number, old[at + 1] as number);
        }
      }
    }
    this.#place(hash, record);
  }

  delete(hash: number, record: number): void {
    const slots = this.#slots;
    let at = this.#home(hash);
    while (slots[at + 1] !== 0 && (slots[at] !== hash || slots[at + 1] !== record)) {
      at = this.#after(at);
    }
    if (slots[at + 1] === 0) {
      return;
    }
    slots[at + 1] = 0;
    this.#count--;
    // The gap would hide the pairs after it, so each is placed again.
    for (at = this.#after(at); slots[at + 1] !== 0; at = this.#after(at)) {
      const moved = slots[at + 1] as number;
      slots[at + 1] = 0;
      this.#place(slots[at] as number, moved);
    }
  }

  #place(hash: number, record: number): void {
    let at = this.#home(hash);
    while (this.#slots[at + 1] !== 0) {
      at = this.#after(at);
    }
    this.#slots[at] = hash;
    this.#slots[at + 1] = record;
  }

  #home(hash: number): number {
    return (hash << 1) & (this.#slots.length - 1);
  }

  #after(at: number): number {
    return (at + 2) & (this.#slots.length - 1);
  }
}

/**
 * Holds millions of texts outside V8's heap, each indexed under some keys. As objects they would
 * take twice the memory, and the garbage collector would stop the process for hundreds of
 * milliseconds to scan them. A text is referred to by a number, its record.
 */
export class OffHeapTable {
  readonly #slabs: Buffer[] = [];
  /** Records to use again, by their size in units. */
  readonly #free = new Map<number, number[]>();
  /** The index is split into shards, because growing one large table would pause the process. */
  readonly #shards: (Shard | undefined)[] = [];
  #used = 0;

  add(text: string, keys: Iterable<string>): number {
    const length = Buffer.byteLength(text);
    const record = this.#allocate(unitsFor(length));
    const [slab, at] = this.#place(record);
    slab.writeUInt32LE(length, at);
    slab.write(text, at + HEADER);
    for (const key of keys) {
      const hash = hashOf(key);
      this.#shards[hash >>> (32 - SHARD_BITS)] ??= new Shard();
      this.#shardOf(hash)?.add(hash, record);
    }
    return record;
  }

  /** Frees a record. `keys` must be those that it was added with. */
  delete(record: number, keys: Iterable<string>): void {
    for (const key of keys) {
      this.#shardOf(hashOf(key))?.delete(hashOf(key), record);
    }
    const [slab, at] = this.#place(record);
    const units = unitsFor(slab.readUInt32LE(at));
    ensure(this.#free, units, () => []).push(record);
  }

  /**
   * The records under this key, and any whose key has the same hash. The caller must check each.
   */
  candidates(key: string): number[] {
    const hash = hashOf(key);
    return this.#shardOf(hash)?.find(hash) ?? [];
  }

  text(record: number): string {
    const [slab, at] = this.#place(record);
    return slab.toString("utf8", at + HEADER, at + HEADER + slab.readUInt32LE(at));
  }

  mark(record: number, which: 0 | 1): number {
    const [slab, at] = this.#place(record);
    return slab.readUInt32LE(at + 4 + 4 * which);
  }

  setMark(record: number, which: 0 | 1, value: number): void {
    const [slab, at] = this.#place(record);
    slab.writeUInt32LE(value, at + 4 + 4 * which);
  }

  #shardOf(hash: number): Shard | undefined {
    return this.#shards[hash >>> (32 - SHARD_BITS)];
  }

  #place(record: number): [Buffer, number] {
    return [this.#slabs[(record >>> SLAB_BITS) - 1] as Buffer, (record % SLAB_UNITS) * UNIT];
  }

  #allocate(units: number): number {
    const reused = this.#free.get(units)?.pop();
    if (reused) {
      return reused;
    }
    const size = (this.#slabs.at(-1)?.length ?? 0) / UNIT;
    if (this.#used + units > size || this.#used >= SLAB_UNITS) {
      if (this.#slabs.length === 2 ** (31 - SLAB_BITS) - 1) {
        throw internal("The table is full.");
      }
      // Slabs start small, since most tenants' tables stay small. A record that is larger than a
      // slab gets one of its own.
      this.#slabs.push(
        Buffer.allocUnsafeSlow(Math.max(units, Math.min(SLAB_UNITS, size * 2 || 256)) * UNIT),
      );
      this.#used = 0;
    }
    this.#used += units;
    return this.#slabs.length * SLAB_UNITS + this.#used - units;
  }
}

const unitsFor = (length: number) => Math.ceil((HEADER + length) / UNIT);

/** A map from texts to texts on top of a table. Each key is set once. */
export class OffHeapMap {
  readonly #table = new OffHeapTable();

  get(key: string): string | undefined {
    // The key is stored as JSON, so that a lone surrogate comes back as it went in.
    const start = JSON.stringify(key);
    const found = this.#table
      .candidates(key)
      .map((record) => this.#table.text(record))
      .find((text) => text.startsWith(start));
    return found?.slice(start.length);
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  set(key: string, value = ""): void {
    if (!this.has(key)) {
      this.#table.add(JSON.stringify(key) + value, [key]);
    }
  }
}
