import { exhausted } from "../platform/errors.js";

const FREE_BYTES = 32 * 1024;
const TOTAL_BYTES = 256 * 1024 * 1024;

let held = 0;

export const noRoom = () =>
  exhausted("The server is holding its limit of 256 MiB of requests. Try again shortly.");

/** One request body's part of the memory that all of them together may take in this process. Small bodies are not counted. */
export class BodyHold {
  #bytes = 0;

  static counts(size: number): boolean {
    return size > FREE_BYTES;
  }

  /** Says whether there is room for the body to be this large. */
  growTo(size: number): boolean {
    if (!BodyHold.counts(size)) {
      return true;
    }
    if (held - this.#bytes + size > TOTAL_BYTES) {
      return false;
    }
    held += size - this.#bytes;
    this.#bytes = size;
    return true;
  }

  readonly release = (): void => {
    held -= this.#bytes;
    this.#bytes = 0;
  };
}
