// Owns what a run starts: the cores, the server processes, PostgreSQL and a scratch folder.
import { execFileSync, spawn } from "node:child_process";
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startPostgres } from "../test/support/postgres.js";
import { allowedCores } from "./usage.js";

const START_SECONDS = 60;
const STOP_SECONDS = 10;
const LOG_TAIL_CHARACTERS = 2000;

export class Rig {
  #folder;
  #children = [];
  #postgres;
  #shared = new Map();

  constructor({ profile, releasedBuild }) {
    this.releasedBuild = releasedBuild;
    this.nodeFlags = profile ? ["--cpu-prof", `--cpu-prof-dir=${resolve(profile)}`] : [];
    if (process.platform !== "linux") {
      throw new Error("The benchmark needs Linux, for taskset and /proc.");
    }
    const cores = allowedCores();
    if (cores.length < 2) {
      throw new Error("The benchmark needs two cores: one for the servers, one for the load.");
    }
    this.serverCore = cores.at(-1);
    this.generatorCore = cores[0];
    // PostgreSQL inherits this, and so stays off the servers' core, as it would on a machine of its
    // own.
    execFileSync("taskset", [
      "--all-tasks",
      "--cpu-list",
      "--pid",
      `${this.generatorCore}`,
      `${process.pid}`,
    ]);

    this.#folder = mkdtempSync(join(tmpdir(), "verdict-bench-"));
    // The last resort, for a crash or a signal: an exit handler cannot wait for a graceful stop.
    process.on("exit", () => {
      for (const child of this.#children) {
        child.kill("SIGKILL");
      }
      rmSync(this.#folder, { recursive: true, force: true });
    });
    process.once("SIGHUP", () => process.exit(129));
    process.once("SIGINT", () => process.exit(130));
    process.once("SIGTERM", () => process.exit(143));
  }

  /** A new, empty folder that is deleted when the run ends. */
  makeFolder() {
    return mkdtempSync(join(this.#folder, "server-"));
  }

  /**
   * Starts a server for the first lane that asks for it by this name, and gives later ones the
   * same.
   */
  once(name, start) {
    if (!this.#shared.has(name)) {
      this.#shared.set(name, start());
    }
    return this.#shared.get(name);
  }

  async createDatabase() {
    this.#postgres ??= await startPostgres();
    return this.#postgres.createDatabase();
  }

  /**
   * Starts a command on the servers' core and waits until `isReady` resolves to true. It gets `env`
   * and no other settings, so that nothing in the user's shell can tune it or point it at a real
   * database.
   */
  async startServer({ name, command, env = {}, isReady }) {
    const folder = this.makeFolder();
    // A file, because reading a pipe would take the generator's time.
    const logFile = join(folder, "log");
    const log = openSync(logFile, "w");
    const child = spawn("taskset", ["--cpu-list", `${this.serverCore}`, ...command], {
      cwd: folder,
      env: { PATH: process.env.PATH, HOME: folder, ...env },
      stdio: ["ignore", log, log],
    });
    closeSync(log);
    this.#children.push(child);
    const logTail = () => readFileSync(logFile, "utf8").slice(-LOG_TAIL_CHARACTERS);

    const deadline = Date.now() + START_SECONDS * 1000;
    while (!(await isReady().catch(() => false))) {
      if (hasEnded(child)) {
        throw new Error(`${name} ended while starting:\n${logTail()}`);
      }
      if (Date.now() > deadline) {
        throw new Error(`${name} was not ready in ${START_SECONDS} s:\n${logTail()}`);
      }
      await sleep(100);
    }
    return { pid: child.pid, logTail };
  }

  async stopServers() {
    await Promise.all(this.#children.map(stopChild));
    this.#shared.clear();
  }

  async stop() {
    // Servers first: Verdict flushes its audit log on the way out.
    await this.stopServers();
    await this.#postgres?.stop();
  }
}

/** A readiness check for a server that has an HTTP endpoint for it. */
export async function answersOk(url) {
  const response = await fetch(url, { signal: AbortSignal.timeout(2000) });
  await response.arrayBuffer();
  return response.ok;
}

function hasEnded(child) {
  return child.exitCode !== null || child.signalCode !== null;
}

async function stopChild(child) {
  if (hasEnded(child)) {
    return;
  }
  const impatience = setTimeout(() => child.kill("SIGKILL"), STOP_SECONDS * 1000);
  await new Promise((done) => child.once("exit", done).kill("SIGTERM"));
  clearTimeout(impatience);
}
