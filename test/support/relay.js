import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/**
 * A TCP relay to a database. While frozen, it accepts connections and passes nothing on, as a
 * stopped server would.
 */
export async function startRelay(databaseUrl) {
  const url = new URL(databaseUrl);
  const target = { host: url.hostname, port: Number(url.port) };
  const sockets = new Set();
  let frozen = false;
  const forward = (from, to) => {
    sockets.add(from);
    from.on("data", (bytes) => to.write(bytes)).on("error", () => {});
    from.on("close", () => {
      sockets.delete(from);
      to.end();
    });
    if (frozen) {
      from.pause();
    }
  };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...target, noDelay: true });
    forward(near, far);
    forward(far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => {
    server.close();
    for (const socket of sockets) {
      socket.destroy();
    }
  };
  onTestFinished(close);
  url.port = server.address().port;
  return {
    url: url.href,
    close,
    freeze() {
      frozen = true;
      for (const socket of sockets) {
        socket.pause();
      }
    },
    thaw() {
      frozen = false;
      for (const socket of sockets) {
        socket.resume();
      }
    },
  };
}
