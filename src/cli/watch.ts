import cluster, { type Worker } from "node:cluster";
import { statSync } from "node:fs";
import type { Core } from "../api/core.js";
import { type LoadedConfig, loadConfig } from "../config/load.js";
import { isRawJson } from "../config/role-files.js";
import { hasCode, messageOf } from "../platform/errors.js";
import type { Log } from "../platform/log.js";
import { applyFile } from "../server/server.js";

const POLL_MS = 500;
const WORKER_MS = 60_000;

/** Nothing when it is applied. `retry` says that the fault was not the file's. */
type Failure = { cause: string; retry: boolean } | undefined;
type Reload = (config: LoadedConfig) => Promise<Failure>;

// By path and through links, which sees a rename-over or a swapped link where a watch on the inode would not.
function stampOf(path: string): string {
  try {
    const { dev, ino, size, mtimeNs, ctimeNs } = statSync(path, { bigint: true });
    return [dev, ino, size, mtimeNs, ctimeNs].join();
  } catch {
    return "missing";
  }
}

/** `serve --watch`: applies the file again when it, or a file that it names, has changed and then stood still. */
export class ConfigWatcher {
  /** Each file as it was just before it was last read. */
  readonly #stamps = new Map<string, string>();
  #lastSeen = "";
  #retrying = false;
  #stopped = false;

  constructor(
    private readonly source: string,
    private readonly log: Log,
  ) {
    if (isRawJson(source)) {
      throw new Error("--watch needs --config to be a file.");
    }
  }

  load(): LoadedConfig {
    this.#stamps.clear();
    const onFile = (path: string) =>
      this.#stamps.set(path, this.#stamps.get(path) ?? stampOf(path));
    return loadConfig(this.source, process.env, { onFile });
  }

  start(reload: Reload): void {
    setTimeout(async () => {
      if (this.#stopped) {
        return;
      }
      await this.#look(reload);
      this.start(reload);
    }, POLL_MS).unref();
  }

  stop(): void {
    this.#stopped = true;
  }

  async #look(reload: Reload): Promise<void> {
    const seen = [...this.#stamps.keys()].map(stampOf).join(" ");
    // Half a file may be valid, and lack its deny rules.
    const settled = seen === this.#lastSeen;
    this.#lastSeen = seen;
    const changed = seen !== [...this.#stamps.values()].join(" ");
    if (!settled || !(changed || this.#retrying)) {
      return;
    }

    let failure: Failure;
    try {
      failure = await reload(this.load());
    } catch (error) {
      failure = { cause: messageOf(error), retry: false };
    }
    if (!failure) {
      this.log.info({ file: this.source }, "reloaded the configuration");
    } else if (changed) {
      this.log.error({ file: this.source, ...failure }, "kept the last good configuration");
    }
    this.#retrying = failure?.retry ?? false;
  }
}

export const reloadHere =
  (core: Core): Reload =>
  (config) =>
    applyFile(core, config).then(
      () => undefined,
      (error) => ({
        cause: messageOf(error),
        retry: !hasCode(error, "invalid_argument"),
      }),
    );

/** The primary process watches, since it outlives any worker, and has one of them apply. Call it before they start. */
export function reloadInWorker(): Reload {
  const willing = new Set<Worker>();
  cluster.on("message", (worker, { type }) => type === "takes-reloads" && willing.add(worker));
  cluster.on("exit", (worker) => willing.delete(worker));
  return () =>
    new Promise((resolve) => {
      const [worker] = willing;
      if (!worker) {
        return resolve({ cause: "No worker is ready.", retry: true });
      }
      // To the back of the line, so that a retry goes to another.
      willing.delete(worker);
      willing.add(worker);
      const done = (failure: Failure) => {
        clearTimeout(timer);
        worker.off("message", heard).off("exit", lost);
        resolve(failure);
      };
      const heard = ({ type, failure }: { type: string; failure: Failure }) =>
        type === "reloaded" && done(failure);
      const lost = () => done({ cause: "The worker did not answer.", retry: true });
      const timer = setTimeout(lost, WORKER_MS);
      worker.on("message", heard).on("exit", lost).send({ type: "reload" });
    });
}

/** In a worker. It reads the file itself, so that its errors have lines. */
export function takeReloads(core: Core, source: string): void {
  const send = (message: object) => process.send?.(message, undefined, undefined, () => {});
  process.on("message", async ({ type }: { type: string }) => {
    if (type !== "reload") {
      return;
    }
    try {
      send({ type: "reloaded", failure: await reloadHere(core)(loadConfig(source)) });
    } catch (error) {
      send({ type: "reloaded", failure: { cause: messageOf(error), retry: false } });
    }
  });
  send({ type: "takes-reloads" });
}
