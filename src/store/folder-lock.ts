import { readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join, resolve } from "node:path";
import { unavailable } from "../platform/errors.js";
import { parseJsonObject } from "../platform/json.js";

const HEARTBEAT_MS = 2000;
const ABANDONED_AFTER_MS = 30_000;

const heldHere = new Set<string>();

/**
 * Claims a folder for this process, and returns the function that gives it up. A dead holder's
 * claim is taken over.
 */
export function lockFolder(folder: string): () => void {
  const file = resolve(join(folder, "lock"));
  const claim = () =>
    writeFileSync(file, JSON.stringify({ pid: process.pid, host: hostname() }), { flag: "wx" });
  try {
    claim();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") {
      throw error;
    }
    const holder = liveHolder(file);
    if (holder) {
      throw unavailable(
        `The embedded database in ${folder} is in use by ${holder}, ` +
          "and serves one process only. Use another --data-dir, or --database-url. " +
          `If that process is not Verdict, delete ${file}.`,
      );
    }
    rmSync(file, { force: true });
    claim();
  }

  heldHere.add(file);
  const heartbeat = setInterval(() => {
    try {
      utimesSync(file, new Date(), new Date());
    } catch {
      // The folder was deleted under us; the database reports that on its next write.
    }
  }, HEARTBEAT_MS).unref();
  return () => {
    clearInterval(heartbeat);
    heldHere.delete(file);
    rmSync(file, { force: true });
  };
}

/** Describes the process that holds the lock, or returns nothing if the lock is abandoned. */
function liveHolder(file: string): string | undefined {
  if (heldHere.has(file)) {
    return "this process";
  }
  const { pid, host } = parseJsonObject(readFileSync(file, "utf8")) ?? {};
  if (host !== hostname() || typeof pid !== "number") {
    // Another container's process ids mean nothing here, so only its heartbeat can tell.
    return Date.now() - statSync(file).mtimeMs < ABANDONED_AFTER_MS
      ? `a process on ${host ?? "another host"}`
      : undefined;
  }
  return pid !== process.pid && isRunning(pid) ? `process ${pid}` : undefined;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}
