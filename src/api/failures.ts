import { Code, ConnectError } from "@connectrpc/connect";
import type { Log } from "../platform/log.js";
import type { Stage } from "../platform/refusal.js";

/** What the caller is told. An unexpected error is logged in full, and reaches them as a bare `internal`. */
export function publicError(cause: unknown, log: Log, requestId: string): ConnectError {
  if (cause instanceof ConnectError) {
    return cause;
  }
  log.error(
    { requestId, error: cause, stack: cause instanceof Error ? cause.stack : undefined },
    "unexpected error",
  );
  return new ConnectError("internal error", Code.Internal);
}

/** The HTTP status of a refusal. */
export const STAGE_STATUS: Record<Stage, number> = {
  credential: 401,
  provider: 503,
  identity: 403,
  decision: 403,
};
