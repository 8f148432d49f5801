// Requests byte by byte, for what a well-behaved client would not send.
import { request } from "node:http";
import { connect } from "node:http2";
import { buffer } from "node:stream/consumers";

export function framed(message, flags = 0, length = message.length) {
  const prefix = Buffer.from([flags, 0, 0, 0, 0]);
  prefix.writeUInt32BE(length, 1);
  return Buffer.concat([prefix, message]);
}

/**
 * Starts a request on a connection of its own. The caller writes the body to `stream`. Trailers
 * join `headers`.
 */
export function begin(url, { path, headers, method = "POST", http2 = true }) {
  const session = http2 ? connect(url).on("error", () => {}) : undefined;
  const stream = session
    ? session.request({ ":method": method, ":path": path, ...headers }, { endStream: false })
    : request(url + path, {
        method,
        agent: false,
        headers: { connection: "keep-alive", ...headers },
      });
  const reply = new Promise((resolve, reject) => {
    stream.on("error", reject).on("response", (head) => {
      const all = { ...(http2 ? head : head.headers) };
      const parts = [];
      const done = (body) =>
        resolve({ status: head.statusCode ?? head[":status"], headers: all, body });
      if (!http2) {
        return buffer(head).then(done, reject);
      }
      stream.on("trailers", (trailers) => Object.assign(all, trailers));
      stream.on("data", (part) => parts.push(part)).on("end", () => done(Buffer.concat(parts)));
    });
  });
  return { stream, reply: reply.finally(() => (session ?? stream).destroy()) };
}

export function send(url, { body, ...head }) {
  const { stream, reply } = begin(url, head);
  stream.end(body);
  return reply;
}
