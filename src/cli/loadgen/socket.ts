// The TCP connection under a load client.
import { connect, type Socket } from "node:net";

/** The only host that the generator talks to: callers choose a port and nothing else. */
export const LOOPBACK = "127.0.0.1";

/**
 * Connects to a loopback port. `consume(bytes)` returns how many bytes it used, and is offered the
 * rest again when more arrive. What it throws fails the run.
 */
export function openSocket(
  port: number,
  consume: (bytes: Buffer) => number,
  fail: (error: unknown) => void,
): Socket {
  const socket = connect({ host: LOOPBACK, port, noDelay: true });
  let rest: Buffer = Buffer.alloc(0);
  socket.on("data", (chunk: Buffer) => {
    try {
      const bytes = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
      rest = bytes.subarray(consume(bytes));
    } catch (error) {
      socket.destroy();
      fail(error);
    }
  });
  socket.on("error", fail);
  return socket;
}
