// Starts the fixed-reply server, whose rate is the most that any server on node:http2 can reach.
import { once } from "node:events";
import { connect } from "node:net";
import { fileURLToPath } from "node:url";
import { grpcBody } from "../../dist/src/cli/loadgen/grpc-client.js";
import { LOOPBACK } from "../../dist/src/cli/loadgen/socket.js";
import { freePort } from "../../test/support/postgres.js";

const MAIN = fileURLToPath(new URL("ceiling-main.js", import.meta.url));

/** `reply` is the encoded message that every call gets. */
export async function startCeiling(rig, reply) {
  const port = await freePort();
  const server = await rig.startServer({
    name: "The ceiling",
    command: [process.execPath, MAIN, LOOPBACK, `${port}`, grpcBody(reply).toString("hex")],
    async isReady() {
      const socket = connect(port, LOOPBACK);
      await once(socket, "connect");
      socket.destroy();
      return true;
    },
  });
  return { ...server, port };
}
