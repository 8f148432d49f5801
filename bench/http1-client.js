// A client for the load generator that sends keep-alive HTTP/1.1 GETs, in a closed loop only. Each
// connection carries one call at a time, as a gateway's does.
import { LOOPBACK, openSocket } from "../dist/src/cli/loadgen/socket.js";

const CRLF = "\r\n";
const BLANK_LINE = "\r\n\r\n";

/** The bytes of a request, for a call's `request`. */
export function httpGet(target, headers = {}) {
  const lines = Object.entries({ host: LOOPBACK, ...headers }).map(
    ([name, value]) => `${name}: ${value}`,
  );
  return Buffer.from([`GET ${target} HTTP/1.1`, ...lines].join(CRLF) + BLANK_LINE, "latin1");
}

/** A call's `check` gets `{status, headers}`, where `headers` is a Map with lower-case names. */
export function http1Client({ port }) {
  return (loop, inFlight) => {
    const sockets = [];
    const open = (slot) => {
      let ticket = loop.next();
      if (!ticket) {
        return;
      }
      const consume = (bytes) => {
        const reply = parseReply(bytes);
        if (!reply) {
          return 0;
        }
        if (!ticket || reply.end !== bytes.length) {
          throw new Error("the server sent more than was asked for");
        }
        loop.answered(ticket, reply);
        const isLast = reply.headers.get("connection")?.toLowerCase() === "close";
        ticket = isLast ? undefined : loop.next();
        if (ticket) {
          socket.write(ticket.call.request);
        } else {
          socket.destroy();
        }
        if (isLast) {
          open(slot);
        }
        return reply.end;
      };
      const socket = openSocket(port, consume, loop.fail);
      socket.on("close", () => ticket && loop.fail(new Error("the server closed the connection")));
      socket.write(ticket.call.request);
      sockets[slot] = socket;
    };
    for (let slot = 0; slot < inFlight; slot++) {
      open(slot);
    }
    return {
      close() {
        for (const socket of sockets) {
          socket.destroy();
        }
      },
    };
  };
}

/** Gives nothing until the whole reply is there. */
function parseReply(bytes) {
  const headEnd = bytes.indexOf(BLANK_LINE);
  if (headEnd < 0) {
    return undefined;
  }
  const [first = "", ...lines] = bytes.toString("latin1", 0, headEnd).split(CRLF);
  if (!first.startsWith("HTTP/1.1 ")) {
    throw new Error(`not an HTTP/1.1 reply: ${first.slice(0, 80)}`);
  }
  const status = Number(first.slice(9, 12));
  const headers = new Map();
  for (const line of lines) {
    const colon = line.indexOf(":");
    headers.set(line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim());
  }
  const end = bodyEnd(bytes, headEnd + BLANK_LINE.length, status, headers);
  return end <= bytes.length ? { status, headers, end } : undefined;
}

function bodyEnd(bytes, start, status, headers) {
  if (status === 204 || status === 304) {
    return start;
  }
  if (headers.get("transfer-encoding") === "chunked") {
    return chunksEnd(bytes, start);
  }
  const length = Number(headers.get("content-length"));
  if (!Number.isInteger(length)) {
    throw new Error("a reply has no length, so its connection cannot be kept alive");
  }
  return start + length;
}

function chunksEnd(bytes, start) {
  let at = start;
  while (at < bytes.length) {
    const sizeEnd = bytes.indexOf(CRLF, at);
    if (sizeEnd < 0) {
      break;
    }
    const size = Number.parseInt(bytes.toString("latin1", at, sizeEnd), 16);
    if (!(size >= 0)) {
      throw new Error("a reply has a malformed chunk");
    }
    if (size === 0) {
      const trailersEnd = bytes.indexOf(BLANK_LINE, sizeEnd);
      if (trailersEnd < 0) {
        break;
      }
      return trailersEnd + BLANK_LINE.length;
    }
    at = sizeEnd + size + 2 * CRLF.length;
  }
  return Number.POSITIVE_INFINITY;
}
