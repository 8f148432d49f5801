import { once } from "node:events";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { Worker } from "node:worker_threads";
import { invalidArgument, messageOf } from "../../platform/errors.js";
import type { Log } from "../../platform/log.js";
import type { PluginCall, PluginReply } from "./plugin.js";

// The thread's file is found from the package's root, so that the built one is used even when this
// module is run from source.
const THREAD = new URL(
  "dist/src/policy/plugins/thread.js",
  pathToFileURL(createRequire(import.meta.url).resolve("verdict-authz/package.json")),
);
const MOST_WAITING = 10_000;
const PING_MS = 1000;
const LOAD_MS = 10_000;
/**
 * Matches a file path in a message: one in quotes, one that starts at a root or with dots, or a
 * file URL. It does not match the path of a web address.
 */
const FILE_PATH = /'[^'\s:]*[\\/][^']*'|(?<![^\s"'(=])(?:file:|[A-Za-z]:|\.\.?)?[\\/][^\s"')]+/g;

/** One plug-in module, in a thread that is replaced when it dies or stops responding. */
export class PluginHost {
  /** The exported classes that have an `authorize` method. */
  classNames: readonly string[] = [];
  readonly #waiting = new Map<number, (answer: PluginReply) => void>();
  #thread: Worker | undefined;
  #watchdog: NodeJS.Timeout | undefined;
  #lastId = 0;

  private constructor(
    readonly name: string,
    private readonly url: string,
    private readonly log: Log,
  ) {}

  /**
   * Loads a module in a thread of its own. `spec` is `NAME=PATH`, or just a path or a package,
   * which then serves as the name too.
   */
  static async start(spec: string, log: Log): Promise<PluginHost> {
    const [, name = spec, path = spec] = /^([^=]+)=(.+)$/.exec(spec) ?? [];
    let host: PluginHost | undefined;
    try {
      const file = existsSync(path)
        ? resolve(path)
        : createRequire(resolve("package.json")).resolve(path);
      host = new PluginHost(name, pathToFileURL(file).href, log);
      const thread = host.#ensureThread();
      const ended = once(thread, "exit").then(() => {
        throw invalidArgument("it exited, or took too long to load");
      });
      [host.classNames] = await Promise.race([once(thread, "message"), ended]);
      thread.unref();
      return host;
    } catch (error) {
      await host?.close();
      throw invalidArgument(
        `The plug-in ${path} cannot be loaded: ${messageOf(error).split("\n", 1)[0]}`,
        error,
      );
    }
  }

  /**
   * Asks the plug-in to decide. The promise never rejects: a failure is a reply with an `error`.
   */
  ask(question: Omit<PluginCall, "id">): Promise<PluginReply> {
    const id = ++this.#lastId;
    if (this.#waiting.size >= MOST_WAITING) {
      return Promise.resolve({ id, error: "too many calls are waiting for it" });
    }
    return new Promise((done) => {
      const settle = (answer: PluginReply) => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        done(
          "error" in answer ? { id, error: this.#withoutPaths(answer, question.tenant) } : answer,
        );
      };
      const timer = setTimeout(() => {
        settle({ id, error: `no answer within ${question.timeoutMs} ms` });
        this.#checkAlive();
      }, question.timeoutMs);
      this.#waiting.set(id, settle);
      this.#ensureThread().postMessage({ ...question, id });
    });
  }

  async close(): Promise<void> {
    await this.#thread?.terminate();
  }

  /**
   * Removes file paths from an error. The error is shown to the tenant, and Node's own errors name
   * the server's files. The log gets the original.
   */
  #withoutPaths({ error, stack }: { error: string; stack?: string }, tenant: string): string {
    const shown = String(error).replace(FILE_PATH, "(a path)");
    const level = shown === error ? "debug" : "warn";
    this.log[level]({ plugin: this.name, tenant, error, stack }, "a plug-in failed");
    return shown;
  }

  /** The running thread, or a new one if the last has ended. */
  #ensureThread(): Worker {
    if (this.#thread) {
      return this.#thread;
    }
    const thread = new Worker(THREAD, { workerData: this.url, execArgv: [] });
    thread.on("message", (message: PluginReply | "pong" | string[]) => {
      // The list of class names says that the module has loaded. Like a pong, it is a sign of life.
      if (message === "pong" || Array.isArray(message)) {
        this.#setWatchdog(undefined);
      } else {
        this.#waiting.get(message?.id)?.(message);
      }
    });
    thread.on("error", (error) =>
      this.log.error({ plugin: this.name, error }, "a plug-in crashed"),
    );
    thread.on("exit", () => {
      this.#thread = undefined;
      this.#setWatchdog(undefined);
      for (const [id, settle] of this.#waiting) {
        settle({ id, error: "it stopped" });
      }
    });
    this.#thread = thread;
    // A module that is still loading cannot answer a ping, and must not be restarted for that.
    this.#restartAfter(LOAD_MS, thread);
    return thread;
  }

  /**
   * Pings the thread after a timeout, and restarts it if it does not answer. A plug-in that waits
   * for a slow system can still answer, and one that is stuck in a loop cannot.
   */
  #checkAlive(): void {
    if (this.#thread && !this.#watchdog) {
      this.#thread.postMessage("ping");
      this.#restartAfter(PING_MS, this.#thread);
    }
  }

  #restartAfter(ms: number, thread: Worker): void {
    const restart = () => {
      this.log.error({ plugin: this.name }, "a plug-in does not respond; restarting it");
      void thread.terminate();
    };
    this.#setWatchdog(setTimeout(restart, ms).unref());
  }

  #setWatchdog(timer: NodeJS.Timeout | undefined): void {
    clearTimeout(this.#watchdog);
    this.#watchdog = timer;
  }
}

/** The modules that the server was started with, by name. A tenant can use only these. */
export type Plugins = ReadonlyMap<string, PluginHost>;

/** Loads the modules given with `--plugin`. If one fails, those already loaded are closed. */
export async function startPlugins(specs: readonly string[], log: Log): Promise<Plugins> {
  const plugins = new Map<string, PluginHost>();
  try {
    for (const spec of specs) {
      const plugin = await PluginHost.start(spec, log);
      if (plugins.has(plugin.name)) {
        await plugin.close();
        throw invalidArgument(`Two plug-ins are named ${plugin.name}.`);
      }
      plugins.set(plugin.name, plugin);
    }
    return plugins;
  } catch (error) {
    await closePlugins(plugins);
    throw error;
  }
}

/** Ends every plug-in's thread. */
export const closePlugins = (plugins: Plugins) =>
  Promise.all([...plugins.values()].map((plugin) => plugin.close()));
