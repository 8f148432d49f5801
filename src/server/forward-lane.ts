import type { Core } from "../api/core.js";
import { rpcFailure } from "../api/failures.js";
import { type Forwarded, forwardReply } from "../api/gateway/forward-auth.js";
import type { Gatekeeper, GatewayDecision } from "../api/gateway/gatekeeper.js";
import type { Wire } from "./wire.js";

/**
 * Serves the HTTP gateway endpoints without a router. Like the fast lane, it takes all requests of
 * one turn of the event loop together.
 */
export class ForwardLane {
  #waiting: [Wire, Forwarded][] = [];

  constructor(
    private readonly core: Core,
    private readonly gatekeeper: Gatekeeper,
  ) {}

  serve(wire: Wire, request: Forwarded): void {
    if (this.#waiting.push([wire, request]) === 1) {
      setImmediate(this.#run);
    }
  }

  readonly #run = () => {
    const waiting = this.#waiting;
    this.#waiting = [];
    const rulings = waiting.map(([, request]) => this.gatekeeper.check(request));
    waiting.forEach(([wire, request], i) => {
      const ruling = rulings[i] as GatewayDecision | Promise<GatewayDecision>;
      if (ruling instanceof Promise) {
        void ruling.then((ready) => this.#send(wire, request, ready));
      } else {
        this.#send(wire, request, ruling);
      }
    });
  };

  #send(wire: Wire, request: Forwarded, ruling: GatewayDecision): void {
    try {
      const { status = ruling.status, headers, body } = forwardReply(request, ruling);
      this.core.metrics.calls.add(
        `gateway/${request.family}`,
        ruling.status === 503 ? "unavailable" : "ok",
      );
      wire.reply(status, headers, wire.method === "HEAD" ? undefined : body);
    } catch (cause) {
      wire.body.destroy(rpcFailure(cause, this.core.log, request.requestId));
    }
  }
}
