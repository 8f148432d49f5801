// V8's defaults suit a process that lives for days. The processes of `npm test` live for seconds or
// minutes, and would spend a fifth of that on optimising code and collecting garbage.

/** Optimising the embedded database's WebAssembly takes longer than all of a test's queries. */
export const QUICK_WASM = "--liftoff-only";

/** For Vitest's workers. */
export const WORKER_FLAGS = [
  QUICK_WASM,
  "--no-turbo-inlining",
  "--min-semi-space-size=16",
  "--single-threaded-gc",
];

/** For the commands that they spawn, which end before optimised code would pay for itself. */
export const COMMAND_FLAGS = [QUICK_WASM, "--no-opt", "--min-semi-space-size=16"];
