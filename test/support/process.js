// The built `verdict` command, as a real process.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { COMPILER_FLAGS } from "./v8-flags.js";

const MAIN = fileURLToPath(new URL("../../dist/src/cli/main.js", import.meta.url));
/** Only under `npm test`: the benchmarks, the fault runs and the interop tests spawn plain Node. */
const NODE_FLAGS = process.execArgv.filter((flag) => COMPILER_FLAGS.includes(flag));
const running = new Set();

/**
 * Runs the command with only the given environment. `exited` gives its exit code and what it
 * printed.
 */
export function spawnVerdict(args, env = {}, main = MAIN) {
  const child = spawn(process.execPath, [...NODE_FLAGS, main, ...args], { env });
  const printed = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      printed[name] += text;
    });
  }
  const exited = once(child, "close").then(([code]) => ({ code, ...printed }));
  const command = {
    pid: child.pid,
    exited,
    /** The log lines so far. */
    logs: () =>
      printed.stdout
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    /** The first match on standard output. It fails if the process ends without one. */
    prints: (pattern) =>
      new Promise((resolve, reject) => {
        const look = () => pattern.test(printed.stdout) && resolve(pattern.exec(printed.stdout));
        child.stdout.on("data", look);
        exited.then(() =>
          reject(new Error(`No ${pattern} in:\n${printed.stdout}${printed.stderr}`)),
        );
        look();
      }),
    stop(signal = "SIGTERM") {
      running.delete(command);
      child.kill(signal);
      return exited;
    },
  };
  running.add(command);
  return command;
}

/** `verdict serve` on a free port, once it listens. */
export async function serve(args, env, main) {
  const command = spawnVerdict(["serve", "--listen", "127.0.0.1:0", ...args], env, main);
  const [, url] = await command.prints(/"url":"([^"]+)".*"listening"/);
  return { ...command, url };
}

/** Kills the processes that this test file started and has not stopped. */
export const killSpawned = () =>
  Promise.all([...running].map((command) => command.stop("SIGKILL")));
