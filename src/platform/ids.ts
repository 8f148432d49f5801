import { randomUUID } from "node:crypto";

const ENDINGS = Array.from({ length: 256 }, (_, n) => n.toString(16).padStart(2, "0"));

let stem = "";
let used = ENDINGS.length;

/**
 * A UUID for a request or a decision: unique, but guessable from its neighbours, which makes it far
 * cheaper.
 */
export function newId(): string {
  if (used === ENDINGS.length) {
    stem = randomUUID().slice(0, -2);
    used = 0;
  }
  return stem + ENDINGS[used++];
}
