import type { Core } from "../api/core.js";
import { requireRoomForMessage } from "../api/decoded-size.js";
import { type Call, permits, type RequestInfo } from "../api/guard.js";
import { FRAME_PREFIX, unframe } from "../api/rpc/codec.js";
import type { Method } from "../api/rpc/method.js";
import type { Adapter } from "./adapter.js";
import { FairQueue } from "./fair-queue.js";
import { LaneCall, type Protocol } from "./lane-call.js";
import { readBody, type Wire } from "./wire.js";

/**
 * The largest request that is served at once. A larger one, or a batch, can take as long as
 * hundreds of plain calls, and so goes to the fair queue.
 */
const LIGHT_BYTES = 8 * 1024;

const GRPC = { grpc: true, json: false, contentType: "application/grpc+proto" };
const CONNECT_JSON = { grpc: false, json: true, contentType: "application/json" };
const PROTOCOLS = new Map<string | undefined, Protocol>([
  ["application/grpc", GRPC],
  ["application/grpc+proto", GRPC],
  ["application/proto", { grpc: false, json: false, contentType: "application/proto" }],
  ["application/json", CONNECT_JSON],
  ["application/json; charset=utf-8", CONNECT_JSON],
]);

/** The protocol of a plain unary call. Undefined for anything else, which the adapter serves. */
function protocolOf({ method, headers, http2 }: Wire): Protocol | undefined {
  const protocol = method === "POST" ? PROTOCOLS.get(headers["content-type"]) : undefined;
  if (!protocol || (protocol.grpc && !http2)) {
    return undefined;
  }
  const encoding = headers[protocol.grpc ? "grpc-encoding" : "content-encoding"];
  if (encoding !== undefined && encoding !== "identity") {
    return undefined;
  }
  const timeout = headers[protocol.grpc ? "grpc-timeout" : "connect-timeout-ms"];
  const wellFormed =
    timeout === undefined ||
    (protocol.grpc ? /^\d{1,8}[HMSmun]$/ : /^\d{1,10}$/).test(timeout as string);
  return wellFormed ? protocol : undefined;
}

/**
 * Serves plain unary calls to the hot methods without Connect's per-call machinery, through the
 * same `invoke`.
 */
export class FastLane {
  #waiting: LaneCall[] = [];
  readonly #fairQueue = new FairQueue();

  constructor(
    private readonly core: Core,
    private readonly adapter: Adapter,
  ) {}

  serve(wire: Wire, method: Method, requestInfo: RequestInfo, call: Call | undefined): void {
    const protocol = protocolOf(wire);
    const admitted =
      method.open || (call && (!method.permission || permits(call, method.permission)));
    const tooLong = Number(wire.headers["content-length"]) > method.maxBytes;
    if (!protocol || tooLong || !admitted) {
      void this.adapter.serve(wire, method, { requestInfo });
      return;
    }
    readBody(wire.body, method.maxBytes + (protocol.grpc ? FRAME_PREFIX : 0), (bytes, whole) => {
      const message = whole && protocol.grpc ? unframe(bytes) : bytes;
      if (!whole || !message) {
        return void this.adapter.serve(wire, method, { requestInfo, bytes, whole });
      }
      const laneCall = new LaneCall(wire, method, protocol, requestInfo, message, this.core.log);
      if (message.length <= LIGHT_BYTES && method.desc.name !== "BatchAuthorize") {
        return this.#enqueue(laneCall);
      }
      this.#fairQueue.add(call?.client?.tenant ?? wire.connection ?? "", () => {
        if (wire.isClosed) {
          return;
        }
        try {
          requireRoomForMessage(method.desc.input, message, protocol.json);
        } catch {
          // The adapter repeats the check, and sends the error.
          return void this.adapter.serve(wire, method, { requestInfo, bytes, whole });
        }
        laneCall.decode();
        laneCall.invoke();
        laneCall.encode();
        laneCall.send();
      });
    });
  }

  #enqueue(call: LaneCall): void {
    if (this.#waiting.push(call) === 1) {
      setImmediate(this.#run);
    }
  }

  /**
   * Takes all waiting calls through one stage before the next. One stage's code fits in the
   * processor's cache, and a whole call's does not.
   */
  readonly #run = () => {
    const calls = this.#waiting;
    this.#waiting = [];
    for (const call of calls) {
      call.decode();
    }
    for (const call of calls) {
      call.invoke();
    }
    for (const call of calls) {
      call.encode();
    }
    for (const call of calls) {
      call.send();
    }
  };
}
