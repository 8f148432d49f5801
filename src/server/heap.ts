import { setFlagsFromString } from "node:v8";

/**
 * Makes V8 collect garbage sooner, unless Node was given a flag for that. On a machine with memory
 * to spare, V8 lets the heap grow to four times what is live. Calls leave little behind, so
 * collecting sooner costs next to nothing and nearly halves the process.
 */
export function tuneHeap(): void {
  if (!process.execArgv.some((flag) => /^--heap[-_]growing/.test(flag))) {
    setFlagsFromString("--heap-growing-percent=50");
  }
}
