import type { Log } from "../platform/log.js";

/**
 * Closes in good order on SIGTERM or SIGINT. Repeats are ignored: npm passes on a signal that the
 * terminal also sent.
 */
export function closeOnSignal(log: Log, close: () => Promise<void>): void {
  let closing = false;
  const stop = async (signal: string) => {
    if (closing) {
      return;
    }
    closing = true;
    log.info({ signal }, "draining");
    await close();
    log.info("stopped");
    process.exit(0);
  };
  process.on("SIGTERM", stop).on("SIGINT", stop);
}
