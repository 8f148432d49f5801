import { Code, ConnectError } from "@connectrpc/connect";
import { requestInfoOf } from "../api/guard.js";
import { header } from "../api/headers.js";
import type { Method } from "../api/rpc/method.js";
import { answerInsteadOfFailing } from "./lane-call.js";
import type { Wire } from "./wire.js";

const MESSAGE =
  "The server is at its limit of calls in flight (--max-in-flight). Try again shortly.";
const OVERLOADED = new ConnectError(MESSAGE, Code.Unavailable);
const BODY = Buffer.from(JSON.stringify({ code: "unavailable", message: MESSAGE }));

/**
 * Turns a call away without reading it, as cheaply as its protocol allows. `unavailable` is what
 * clients retry elsewhere.
 */
export function shedCall(wire: Wire, method: Method | undefined): void {
  const type = header(wire.headers, "content-type");
  if (!type.startsWith("application/grpc") || wire.target.startsWith("/t/")) {
    wire.reply(
      503,
      { "content-type": "application/json", "retry-after": "1", "x-auth-reason": "unavailable" },
      wire.method === "HEAD" ? undefined : BODY,
    );
  } else if (!method?.answerFailure || !wire.http2) {
    wire.reply(200, {
      "content-type": type,
      "grpc-status": "14",
      "grpc-message": encodeURIComponent(MESSAGE),
    });
  } else {
    answerInsteadOfFailing(wire, method, requestInfoOf(wire.headers, wire.connection), OVERLOADED);
  }
}
