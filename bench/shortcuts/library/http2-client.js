// The load generator's gRPC client on node:http2, with the same connections, headers and checks.
import { connect } from "node:http2";
import { LOOPBACK } from "../../../dist/src/cli/loadgen/socket.js";

const CONNECTIONS = 4;
const PREFIX_BYTES = 5;

/** A client for `runLoad`, in a closed loop. */
export function nodeHttp2Client(port, key, path) {
  const headers = {
    ":method": "POST",
    ":path": path,
    "content-type": "application/grpc",
    "user-agent": "verdict-load",
    "grpc-accept-encoding": "identity,deflate,gzip",
    te: "trailers",
    authorization: `Bearer ${key}`,
  };
  return (loop, inFlight) => {
    const sessions = Array.from({ length: CONNECTIONS }, () =>
      connect(`http://${LOOPBACK}:${port}`).on("error", loop.fail),
    );
    for (let slot = 0; slot < inFlight; slot++) {
      sendNext(sessions[slot % CONNECTIONS], headers, loop);
    }
    return {
      close() {
        for (const session of sessions) {
          session.destroy();
        }
      },
    };
  };
}

function sendNext(session, headers, loop) {
  const ticket = loop.next();
  if (!ticket) {
    return;
  }
  let body;
  let status;
  const stream = session.request(headers);
  stream.on("error", loop.fail);
  stream.on("data", (part) => {
    body = body ? Buffer.concat([body, part]) : part;
  });
  stream.on("trailers", (trailers) => {
    status = trailers["grpc-status"];
  });
  stream.on("end", () => {
    if (status === "0" && body) {
      loop.answered(ticket, body.subarray(PREFIX_BYTES));
    } else {
      loop.failed(ticket, `the call ended with gRPC status ${status}`);
    }
    sendNext(session, headers, loop);
  });
  stream.end(ticket.call.body);
}
