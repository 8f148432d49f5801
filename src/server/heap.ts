import { setFlagsFromString } from "node:v8";

/**
 * On a machine with memory to spare, V8 lets the heap grow to four times what is live before it collects. Calls leave
 * little behind, so collecting sooner costs next to nothing and nearly halves the process. A flag given to Node wins.
 */
export function tuneHeap(): void {
  if (!process.execArgv.some((flag) => /^--heap[-_]growing/.test(flag))) {
    setFlagsFromString("--heap-growing-percent=50");
  }
}
