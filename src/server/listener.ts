import { once } from "node:events";
import { createServer as createHttp1Server, type ServerResponse } from "node:http";
import {
  createServer as createHttp2Server,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from "node:http2";
import {
  type AddressInfo,
  createServer as createTcpServer,
  type Server,
  type Socket,
} from "node:net";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createServer as createTlsServer } from "node:tls";
import { succeedsWithin } from "../platform/async.js";
import { ensure } from "../platform/collections.js";
import { LIMITS } from "../platform/limits.js";
import { LONGEST_CALL_MS } from "./admission.js";
import { Http1Wire, Http2Wire, type Wire } from "./wire.js";

const PREFACE = Buffer.from("PRI * HTTP/2.0");
const CONNECTION_WINDOW = 1024 * 1024;
const FIRST_BYTES_MS = 10_000;
/**
 * Longer than the minute that load balancers keep an idle connection, so that they are the ones to
 * close it.
 */
const KEEP_ALIVE_MS = 75_000;

const IDLE_SESSION_MS = 300_000;
const MOST_CONNECTIONS = 10_000;
/** TCP keep-alive finds peers that vanished. */
const TCP = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

/** Where to listen, and the certificate if it is TLS. */
export interface ListenOptions {
  host: string;
  port: number;
  tls?: { cert: Buffer; key: Buffer };
}

/**
 * One port for HTTP/1.1 and HTTP/2, plain or over TLS. A connection's first bytes say which it
 * speaks.
 */
export class Listener {
  readonly #acceptor: Server;
  readonly #http1 = createHttp1Server({
    maxHeaderSize: LIMITS.headerBytes,
    keepAliveTimeout: KEEP_ALIVE_MS,
    headersTimeout: FIRST_BYTES_MS,
    connectionsCheckingInterval: 2000,
  });
  readonly #http2 = createHttp2Server({
    settings: { maxHeaderListSize: LIMITS.headerBytes, maxConcurrentStreams: 1000 },
    // In megabytes. The default of 10 refuses streams while a few large replies are on their way
    // out.
    maxSessionMemory: 64,
  });
  readonly #sockets = new Set<Socket>();
  readonly #undetermined = new Set<Socket>();
  readonly #sessions = new Set<ServerHttp2Session>();
  #serve: (wire: Wire) => void = (wire) => wire.reply(503, { "retry-after": "1" });
  #draining = false;
  #closing = false;

  constructor(private readonly options: ListenOptions) {
    const { tls } = options;
    const detectProtocol = (socket: Socket) => this.#detectProtocol(socket);
    this.#acceptor = tls
      ? createTlsServer(
          { ...tls, ALPNProtocols: ["h2", "http/1.1"], handshakeTimeout: FIRST_BYTES_MS, ...TCP },
          detectProtocol,
        )
      : createTcpServer(TCP, detectProtocol);
    this.#acceptor.maxConnections = MOST_CONNECTIONS;
    this.#acceptor.on("connection", (socket: Socket) => track(this.#sockets, socket));

    this.#http1.on("request", (request, response: ServerResponse) => {
      if (this.#draining) {
        response.setHeader("connection", "close");
      }
      if (!response.socket) {
        closeWithConnection(response, request.socket);
      }
      this.#serve(new Http1Wire(request, response));
    });
    this.#http1.on("clientError", refuseMalformed);
    // The server enforces its timeouts only once it believes that it is listening.
    this.#http1.emit("listening");
    this.#http2.on("session", (session) => {
      track(this.#sessions, session);
      // With the default of 64 KiB, a busy connection keeps stopping to ask for more.
      session.setLocalWindowSize(CONNECTION_WINDOW);
      if (this.#closing) {
        session.close();
      } else {
        closeWhenIdle(session);
      }
    });
    this.#http2.on(
      "stream",
      (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _flags: number, raw?: string[]) => {
        this.#serve(new Http2Wire(stream, headers, raw ?? []));
      },
    );
  }

  /** Binds the port, and returns it. Requests get 503 until `serve` is called. */
  async listen(): Promise<number> {
    await once(this.#acceptor.listen(this.options.port, this.options.host), "listening");
    return (this.#acceptor.address() as AddressInfo).port;
  }

  get draining(): boolean {
    return this.#draining;
  }

  serve(handle: (wire: Wire) => void): void {
    this.#serve = handle;
  }

  /**
   * Shuts down gracefully. It reports unready at once, and stops taking connections after
   * `delayMs`. Calls in flight then have `graceMs` to finish.
   */
  async drain(graceMs: number, delayMs = 0): Promise<void> {
    this.#draining = true;
    if (delayMs > 0) {
      await sleep(delayMs);
    }
    this.#closing = true;
    const closed = new Promise((resolve) => this.#acceptor.close(resolve));
    for (const session of this.#sessions) {
      session.close();
    }
    const closeIdle = () => {
      this.#http1.closeIdleConnections();
      for (const socket of this.#undetermined) {
        socket.destroy();
      }
    };
    // The first sweep waits a little, since a request may be on its way over a connection that
    // looks idle.
    const sweeping = setInterval(closeIdle, 100);
    await succeedsWithin(graceMs, closed);
    clearInterval(sweeping);
    for (const socket of this.#sockets) {
      socket.destroy();
    }
    this.#http1.close();
  }

  #detectProtocol(socket: Socket): void {
    let seen = Buffer.alloc(0);
    const giveUp = () => socket.destroy();
    const timer = setTimeout(giveUp, FIRST_BYTES_MS).unref();
    const onReadable = () => {
      seen = Buffer.concat([seen, socket.read() ?? Buffer.alloc(0)]);
      const length = Math.min(seen.length, PREFACE.length);
      const maybeHttp2 = seen.subarray(0, length).equals(PREFACE.subarray(0, length));
      if (maybeHttp2 && length < PREFACE.length) {
        return;
      }
      clearTimeout(timer);
      this.#undetermined.delete(socket);
      socket.off("readable", onReadable).unshift(seen);
      // As under Node's own HTTP/1.1 server, a client may finish sending before it has read the
      // reply.
      socket.allowHalfOpen = !maybeHttp2;
      // Once this side has closed, Node would wait for ever for the peer to close its half.
      socket.once("finish", () => {
        const lingering = setTimeout(giveUp, FIRST_BYTES_MS).unref();
        socket.once("close", () => clearTimeout(lingering));
      });
      (maybeHttp2 ? this.#http2 : this.#http1).emit("connection", socket);
    };
    track(this.#undetermined, socket);
    socket.on("error", giveUp).on("readable", onReadable);
  }
}

const CLIENT_ERRORS: Record<string, [string, string]> = {
  HPE_HEADER_OVERFLOW: [
    "431 Request Header Fields Too Large",
    "The headers are larger than the limit of 64 KiB.",
  ],
  ERR_HTTP_REQUEST_TIMEOUT: ["408 Request Timeout", "The request did not arrive in time."],
};

/**
 * Answers a request that Node could not parse. Node's own answer has no body, and so would not name
 * the cause.
 */
function refuseMalformed(error: NodeJS.ErrnoException, socket: Duplex): void {
  const [status, message] = CLIENT_ERRORS[error.code ?? ""] ?? [
    "400 Bad Request",
    "The request is not valid HTTP.",
  ];
  if (socket.writable) {
    socket.write(
      `HTTP/1.1 ${status}\r\nconnection: close\r\n` +
        `content-length: ${message.length}\r\n\r\n${message}`,
    );
  }
  socket.destroy();
}

const pipelined = new WeakMap<Socket, Set<ServerResponse>>();

/**
 * Closes a pipelined reply when its connection ends. Node never does so for one that is still
 * waiting behind another.
 */
function closeWithConnection(response: ServerResponse, socket: Socket): void {
  const waiting = ensure(pipelined, socket, () => {
    const responses = new Set<ServerResponse>();
    socket.once("close", () => {
      for (const each of responses) {
        each.destroy().emit("close");
      }
    });
    return responses;
  });
  waiting.add(response);
  response.once("socket", () => waiting.delete(response));
}

/**
 * Sends GOAWAY on a connection that has begun no call for a while. Its calls in flight go on, and
 * its client reconnects.
 */
function closeWhenIdle(session: ServerHttp2Session): void {
  let lastCall = 0;
  let idleMs = 0;
  const timer = setInterval(() => {
    const latest = session.state.lastProcStreamID ?? 0;
    idleMs = latest === lastCall ? idleMs + IDLE_SESSION_MS : 0;
    // No call lasts this long, so all that is left is refusals that the client has not read.
    if (idleMs > LONGEST_CALL_MS) {
      session.destroy();
    } else if (idleMs > 0) {
      session.close();
    }
    lastCall = latest;
  }, IDLE_SESSION_MS).unref();
  session.once("close", () => clearInterval(timer));
}

function track<T extends Socket | ServerHttp2Session>(set: Set<T>, member: T): void {
  set.add(member);
  (member as NodeJS.EventEmitter).once("close", () => set.delete(member));
}
