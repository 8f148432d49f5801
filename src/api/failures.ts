// Turns whatever was thrown into what a caller is told, in the form of their protocol.
import { Code, ConnectError } from "@connectrpc/connect";
import { codeToHttpStatus } from "@connectrpc/connect/protocol-connect";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { hasCode, isPublic, type VerdictError } from "../platform/errors.js";
import type { Log } from "../platform/log.js";
import type { Stage } from "../platform/refusal.js";

/** The reason of a body that is over its limit, which HTTP tells apart from other limits. */
export const REQUEST_TOO_LARGE = "request_too_large";

/** The HTTP status of a refusal. */
export const STAGE_STATUS: Record<Stage, number> = {
  credential: 401,
  provider: 503,
  identity: 403,
  decision: 403,
};

/** A failure, as a plain HTTP route reports it. */
export interface HttpFailure {
  status: ContentfulStatusCode;
  /** gRPC's name for it, such as `invalid_argument`. */
  code: string;
  message: string;
}

/** gRPC's name for a code, such as `invalid_argument`. */
export const codeToString = (code: Code): string =>
  Code[code].replace(/\B[A-Z]/g, "_$&").toLowerCase();

const CODES_BY_NAME = new Map(
  Object.values(Code)
    .filter((code) => typeof code === "number")
    .map((code) => [codeToString(code), code]),
);

/** An error whose message is for the caller, in the form of gRPC and Connect. */
export const toConnectError = ({ message, code, cause }: VerdictError) =>
  new ConnectError(message, CODES_BY_NAME.get(code), undefined, undefined, cause);

/** What an RPC's caller is told. An unexpected error is logged, and is a bare `internal`. */
export function rpcFailure(error: unknown, log: Log, requestId: string): ConnectError {
  if (error instanceof ConnectError) {
    return error;
  }
  if (!isPublic(error)) {
    log.error({ requestId, error }, "unexpected error");
    return new ConnectError("internal error", Code.Internal);
  }
  return toConnectError(error);
}

/** What the caller of an HTTP route is told: the same as over RPC, with a status. */
export function httpFailure(error: unknown, log: Log, requestId: string): HttpFailure {
  const { code, rawMessage } = rpcFailure(error, log, requestId);
  // A gateway's request that fails for staleness has no cause, and would flood the log.
  if (hasCode(error, "unavailable") && error.cause) {
    log.warn({ requestId, error }, "a request could not be served");
  }
  const isTooLarge = isPublic(error) && error.reason === REQUEST_TOO_LARGE;
  return {
    status: isTooLarge ? 413 : (codeToHttpStatus(code) as ContentfulStatusCode),
    code: codeToString(code),
    message: rawMessage,
  };
}
