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
    const decisions = waiting.map(([, request]) => this.gatekeeper.check(request));
    waiting.forEach(([wire, request], i) => {
      const decision = decisions[i] as GatewayDecision | Promise<GatewayDecision>;
      if (decision instanceof Promise) {
        void decision.then((ready) => this.#send(wire, request, ready));
      } else {
        this.#send(wire, request, decision);
      }
    });
  };

  #send(wire: Wire, request: Forwarded, decision: GatewayDecision): void {
    try {
      const { status = decision.status, headers, body } = forwardReply(request, decision);
      this.core.metrics.calls.add(
        `gateway/${request.family}`,
        decision.status === 503 ? "unavailable" : "ok",
      );
      wire.reply(status, headers, wire.method === "HEAD" ? undefined : body);
    } catch (cause) {
      wire.body.destroy(rpcFailure(cause, this.core.log, request.requestId));
    }
  }
}
