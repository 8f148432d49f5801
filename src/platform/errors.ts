import { Code, ConnectError } from "@connectrpc/connect";

// One family for failures of a call. Its message is written for the caller; any other error reaches them as `internal`.

export const invalidArgument = (message: string) => new ConnectError(message, Code.InvalidArgument);
export const unauthenticated = (message: string) => new ConnectError(message, Code.Unauthenticated);
export const permissionDenied = (message: string) =>
  new ConnectError(message, Code.PermissionDenied);
export const notFound = (message: string) => new ConnectError(message, Code.NotFound);
export const alreadyExists = (message: string) => new ConnectError(message, Code.AlreadyExists);
export const conflict = (message: string) => new ConnectError(message, Code.Aborted);
export const exhausted = (message: string) => new ConnectError(message, Code.ResourceExhausted);
export const unavailable = (message: string, cause?: unknown) =>
  new ConnectError(message, Code.Unavailable, undefined, undefined, cause);

/** The error's own words, without a code prefix. */
export function messageOf(error: unknown): string {
  if (error instanceof ConnectError) {
    return error.rawMessage;
  }
  if (error instanceof AggregateError && !error.message) {
    return messageOf(error.errors[0]);
  }
  return error instanceof Error ? error.message : String(error);
}

/** For an operator: with the cause that an `unavailable` error keeps from callers. */
export function fullMessageOf(error: unknown): string {
  const cause =
    error instanceof ConnectError && error.code === Code.Unavailable ? error.cause : undefined;
  const message = messageOf(error);
  return cause && !message.includes(messageOf(cause))
    ? `${message} Cause: ${messageOf(cause)}`
    : message;
}

/** The code's name on the wire, such as `invalid_argument`. */
export function codeName(code: Code): string {
  return Code[code].replace(/(?<=.)[A-Z]/g, "_$&").toLowerCase();
}
