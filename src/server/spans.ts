import { type OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import { Code } from "@connectrpc/connect";
import {
  defaultTextMapGetter,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
} from "@opentelemetry/api";
import { setGlobalErrorHandler, W3CTraceContextPropagator } from "@opentelemetry/core";
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from "@opentelemetry/resources";
import {
  BasicTracerProvider,
  BatchSpanProcessor,
  type SpanExporter,
} from "@opentelemetry/sdk-trace-base";
import { header } from "../api/headers.js";
import { succeedsWithin } from "../platform/async.js";
import type { Log } from "../platform/log.js";
import type { Wire } from "./wire.js";

const FLUSH_MS = 3000;
const HTTP_METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]);

/** The codes that OpenTelemetry counts as the server's fault. */
const FAULTS = new Set([
  Code.Unknown,
  Code.DeadlineExceeded,
  Code.Unimplemented,
  Code.Internal,
  Code.Unavailable,
  Code.DataLoss,
]);

/**
 * What a span says that its call is about. It never holds the request's path, since a gateway's
 * path includes the application's, which may have secrets in it.
 */
export interface CallSummary {
  /** `package.Service/Method`. */
  rpc?: string;
  /** A pattern, such as `/t/:tenant/oauth/token`. */
  route?: string;
  tenant?: string;
}

/**
 * Makes one server span for each call. It watches the connection, so the handlers need not know of
 * it.
 */
export class Tracing {
  readonly #provider: BasicTracerProvider;
  readonly #tracer: Tracer;
  readonly #propagator = new W3CTraceContextPropagator();

  constructor(exporter: SpanExporter, log: Log) {
    setGlobalErrorHandler((error) => log.warn({ error }, "cannot export traces"));
    const resource = defaultResource()
      .merge(resourceFromAttributes({ "service.name": "verdict" }))
      .merge(detectResources({ detectors: [envDetector] }));
    this.#provider = new BasicTracerProvider({
      resource,
      spanProcessors: [new BatchSpanProcessor(exporter)],
    });
    this.#tracer = this.#provider.getTracer("verdict");
  }

  /** Call it before the wire is served. The span ends with the call, however that ends. */
  follow(wire: Wire, { rpc, route, tenant }: CallSummary): void {
    const method = HTTP_METHODS.has(wire.method) ? wire.method : "_OTHER";
    const attributes = {
      "http.request.method": method,
      "http.route": route,
      "rpc.system.name":
        rpc && (header(wire.headers, "content-type").includes("grpc") ? "grpc" : "connectrpc"),
      "rpc.method": rpc,
      "verdict.tenant": tenant,
    };
    const span = this.#tracer.startSpan(
      rpc ?? (route ? `${method} ${route}` : method),
      { kind: SpanKind.SERVER, attributes },
      this.#propagator.extract(ROOT_CONTEXT, wire.headers, defaultTextMapGetter),
    );
    if (!span.isRecording()) {
      return;
    }
    const sent = watchReply(wire);
    wire.lifetime.once("close", () => finish(span, sent()));
  }

  /**
   * Sends the spans that are waiting. A collector that is away does not hold up a shutdown for
   * long.
   */
  async close(): Promise<void> {
    await succeedsWithin(FLUSH_MS, this.#provider.shutdown());
  }
}

/** Gives a function for the reply's headers and trailers so far, with its status as `:status`. */
function watchReply({ lifetime }: Wire): () => OutgoingHttpHeaders {
  if (!(lifetime instanceof ServerResponse)) {
    const stream = lifetime as ServerHttp2Stream;
    return () => ({ ...stream.sentHeaders, ...stream.sentTrailers });
  }
  // Over HTTP/1.1, Node keeps no copy of the headers that are given to `writeHead`.
  let sent: OutgoingHttpHeaders = {};
  const writeHead = lifetime.writeHead.bind(lifetime) as (...all: unknown[]) => ServerResponse;
  lifetime.writeHead = (status: number, ...rest: unknown[]) => {
    sent = { ...lifetime.getHeaders(), ...(rest.at(-1) as OutgoingHttpHeaders), ":status": status };
    return writeHead(status, ...rest);
  };
  return () => sent;
}

function finish(span: Span, sent: OutgoingHttpHeaders): void {
  const number = (name: string) => (sent[name] === undefined ? undefined : Number(sent[name]));
  const status = number(":status");
  const code = number("grpc-status");
  span.setAttributes({
    "http.response.status_code": status,
    "rpc.grpc.status_code": code,
    "verdict.request_id": sent["x-request-id"],
    "verdict.reason": sent["x-auth-reason"],
  });
  if (status === undefined) {
    span.setStatus({ code: SpanStatusCode.ERROR, message: "The call ended with no reply." });
  } else if (status >= 500 || FAULTS.has(code as Code)) {
    span.setStatus({ code: SpanStatusCode.ERROR });
  }
  span.end();
}
