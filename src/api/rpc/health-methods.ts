import { setTimeout as sleep } from "node:timers/promises";
import {
  Health,
  HealthCheckResponse_ServingStatus as Status,
} from "../../../gen/grpc/health/v1/health_pb.js";
import { notFound } from "../../platform/errors.js";
import { quote } from "../../platform/text.js";
import type { Core } from "../core.js";
import { type Method, openMethod, openStream } from "./method.js";

const WATCH_MS = 250;

/** The standard gRPC health service, for the whole server and for each of `services`. */
export function healthMethods(core: Core, services: readonly string[]): Method[] {
  const statusOf = (service: string) => {
    if (service !== "" && !services.includes(service)) {
      return Status.SERVICE_UNKNOWN;
    }
    return core.readiness() === "ok" ? Status.SERVING : Status.NOT_SERVING;
  };
  return [
    openMethod(core, Health.method.check, { hot: true }, ({ service }) => {
      const status = statusOf(service);
      if (status === Status.SERVICE_UNKNOWN) {
        throw notFound(`There is no service ${quote(service)}.`);
      }
      return { status };
    }),

    openStream(Health.method.watch, async function* ({ service }, { signal }) {
      let last: Status | undefined;
      while (!signal.aborted) {
        const draining = core.readiness() === "draining";
        const status = statusOf(service);
        if (status !== last) {
          yield { status };
        }
        last = status;
        // An open stream would delay the shutdown.
        if (draining) {
          return;
        }
        await sleep(WATCH_MS);
      }
    }),
  ];
}
