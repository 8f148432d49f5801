// The one family of errors. Each protocol turns them into its own form, in `api/`.
// A refused credential or a denial is not an error: see `refusal.ts`.

/** Codes whose message is written for the caller. They are gRPC's own names. */
export type PublicCode =
  | "aborted"
  | "already_exists"
  | "invalid_argument"
  | "not_found"
  | "permission_denied"
  | "resource_exhausted"
  | "unauthenticated"
  | "unavailable";

/** Codes whose message is for the operator. A caller is told only "internal error". */
export type PrivateCode = "internal" | "upstream_failure";

/** A failure with a stable code. Branch on `code` or `reason`, and never on the message. */
export class VerdictError extends Error {
  /** Tells apart failures that share a code, such as `request_too_large`. */
  readonly reason: string | undefined;

  constructor(
    readonly code: PublicCode | PrivateCode,
    message: string,
    options: { reason?: string; cause?: unknown } = {},
  ) {
    super(message, options);
    this.reason = options.reason;
  }
}

/** The maker of one code's errors. A cause goes to the log, and never to the caller. */
const coded = (code: VerdictError["code"]) => (message: string, cause?: unknown) =>
  new VerdictError(code, message, { cause });

/** A request, a file, a flag or a setting is wrong, and sending it again will not help. */
export const invalidArgument = coded("invalid_argument");
/** The caller's own key is missing or wrong. */
export const unauthenticated = coded("unauthenticated");
/** The caller's key is good, but not for this. */
export const permissionDenied = coded("permission_denied");
/** What the request names does not exist. */
export const notFound = coded("not_found");
/** What the request would create exists. */
export const alreadyExists = coded("already_exists");
/** Another write came first. The caller should read again, and retry. */
export const conflict = coded("aborted");
/** A limit on size, memory or rate is reached. */
export const exhausted = coded("resource_exhausted");
/** It cannot be done now, and a retry may work. */
export const unavailable = coded("unavailable");
/** Another system, such as an identity provider, gave no answer or one that cannot be used. */
export const upstreamFailure = coded("upstream_failure");
/** A fault in Verdict itself, or in what it stored. */
export const internal = coded("internal");

/** Whether this is one of the family, with this code. */
export const hasCode = (error: unknown, code: VerdictError["code"]): error is VerdictError =>
  error instanceof VerdictError && error.code === code;

/** Whether the error's message may be shown to the caller. */
export const isPublic = (error: unknown): error is VerdictError & { code: PublicCode } =>
  error instanceof VerdictError && error.code !== "internal" && error.code !== "upstream_failure";

/** The words of anything that was thrown, without the code that Connect puts before its own. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) {
    return String(error);
  }
  if (error instanceof AggregateError && !error.message) {
    return messageOf(error.errors[0]);
  }
  const isFromConnect = error.name === "ConnectError" && "rawMessage" in error;
  return isFromConnect ? String(error.rawMessage) : error.message;
}

/** The message for an operator: with the cause that an `unavailable` error keeps from callers. */
export function fullMessageOf(error: unknown): string {
  const message = messageOf(error);
  const cause = hasCode(error, "unavailable") && error.cause ? messageOf(error.cause) : "";
  return message.includes(cause) ? message : `${message} Cause: ${cause}`;
}

/** A chain of causes may be a loop, so it is followed only this far. */
const MOST_CAUSES = 8;

/** An error's stack, followed by those of its causes. A coded error's starts with its code. */
export function stackOf(error: unknown, depth = 0): string {
  if (!(error instanceof Error)) {
    return String(error);
  }
  const stack = error instanceof VerdictError ? `[${error.code}] ${error.stack}` : error.stack;
  const cause = error instanceof AggregateError ? error.errors[0] : error.cause;
  const rest = cause && depth < MOST_CAUSES ? `\nCaused by: ${stackOf(cause, depth + 1)}` : "";
  return stack + rest;
}
