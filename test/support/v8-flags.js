// V8's defaults suit a process that lives for days. A test's process lives for seconds, and would
// spend a fifth of them on optimising code and collecting garbage.

/** Spawned commands get these too. The first is for the embedded database's WebAssembly. */
export const COMPILER_FLAGS = ["--liftoff-only", "--no-turbo-inlining"];

/** For the workers of `npm test`. */
export const V8_FLAGS = [
  ...COMPILER_FLAGS,
  "--min-semi-space-size=64",
  "--max-semi-space-size=64",
  "--single-threaded-gc",
];
