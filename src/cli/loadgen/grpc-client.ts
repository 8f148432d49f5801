// Unary gRPC over h2c.
import { Code } from "@connectrpc/connect";
import { upstreamFailure } from "../../platform/errors.js";
import { Http2Connection } from "./http2-connection.js";
import type { Call, Client, Ticket } from "./run.js";
import { LOOPBACK } from "./socket.js";

const PREFIX_BYTES = 5;
/**
 * How many connections share the calls. On a single one the two sides would take turns, and the
 * server would idle while the generator works.
 */
const CONNECTIONS = 4;

/** Puts gRPC's length prefix before an encoded message. */
export function grpcBody(message: Uint8Array): Buffer {
  const body = Buffer.alloc(PREFIX_BYTES + message.length);
  body.writeUInt32BE(message.length, 1);
  body.set(message, PREFIX_BYTES);
  return body;
}

/** A unary gRPC call. Its `check` gets the reply's encoded message. */
export interface GrpcCall extends Call<Buffer> {
  /** The request, as `grpcBody` frames it. */
  body: Buffer;
}

interface Target {
  port: number;
  path: string;
  metadata?: Record<string, string>;
}

/** A client that calls one gRPC method on a loopback port, without TLS. */
export function grpcClient({ port, path, metadata = {} }: Target): Client<GrpcCall, Buffer> {
  const headers = {
    ":method": "POST",
    ":scheme": "http",
    ":path": path,
    ":authority": `${LOOPBACK}:${port}`,
    "content-type": "application/grpc",
    "user-agent": "verdict-load",
    "grpc-accept-encoding": "identity,deflate,gzip",
    te: "trailers",
    ...metadata,
  };

  return (loop, inFlight) => {
    const connections: Http2Connection<Ticket<GrpcCall>>[] = [];
    const open = (slot: number, share: number, leftOver: Ticket<GrpcCall>[]) => {
      connections[slot] = new Http2Connection({
        port,
        headers,
        inFlight: share,
        next: () => leftOver.pop() ?? loop.next(),
        answered(ticket, status, body) {
          if (status === 0) {
            loop.answered(ticket, onlyMessage(body));
          } else if (status === Code.Unavailable) {
            loop.refused(ticket);
          } else {
            loop.failed(
              ticket,
              `the call failed with gRPC status ${status} (${Code[status] ?? "unreadable"})`,
            );
          }
        },
        refused: loop.refused,
        unprocessed: (ticket) => leftOver.push(ticket),
        retired: () => open(slot, share, leftOver),
        fail: loop.fail,
      });
    };
    for (let slot = 0; slot < Math.min(CONNECTIONS, inFlight); slot++) {
      open(slot, Math.ceil((inFlight - slot) / CONNECTIONS), []);
    }
    let turn = 0;
    return {
      wake() {
        // The connections take turns to go first, or one of them would carry every call.
        turn++;
        for (let i = 0; i < connections.length; i++) {
          connections[(turn + i) % connections.length]?.send();
        }
      },
      close() {
        for (const connection of connections) {
          connection.close();
        }
      },
    };
  };
}

function onlyMessage(body: Buffer | undefined): Buffer {
  if (
    !body ||
    body.length < PREFIX_BYTES ||
    body[0] !== 0 ||
    body.readUInt32BE(1) !== body.length - PREFIX_BYTES
  ) {
    throw upstreamFailure("a reply is not exactly one uncompressed gRPC message");
  }
  return body.subarray(PREFIX_BYTES);
}
