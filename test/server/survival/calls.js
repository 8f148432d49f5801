import { once } from "node:events";
import { connect } from "node:net";
import { keyOf } from "../../support/clients.js";

export const ADA = { credential: { subject: { id: "ada@example.com" } }, action: "cases:read" };

/** The head of a Connect JSON call, with the key of the client of that name. */
export const head = (method, client, headers, http2 = true) => ({
  path: method.startsWith("/") ? method : `/verdict.v1.AuthService/${method}`,
  headers: { "content-type": "application/json", "x-api-key": keyOf(client), ...headers },
  http2,
});

/** A TCP connection that has sent these bytes. `closed` gives all that came back. */
export async function rawSocket(url, bytes) {
  const socket = connect(new URL(url).port, "127.0.0.1").on("error", () => {});
  let received = "";
  socket.on("data", (part) => {
    received += part;
  });
  const closed = new Promise((resolve) => socket.on("close", () => resolve(received)));
  await once(socket, "connect");
  socket.write(bytes);
  return { socket, closed };
}
