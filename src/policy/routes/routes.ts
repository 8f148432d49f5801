import type { Route as RouteConfig } from "../../../gen/verdict/v1/config_pb.js";
import { ensure } from "../../platform/collections.js";
import { internal, messageOf } from "../../platform/errors.js";
import { parseRoute, type RoutePattern } from "./route-pattern.js";

/** A route of the configuration, with its pattern parsed. */
export interface Route extends RoutePattern {
  /** Its place in the configuration. */
  order: number;
  config: RouteConfig;
}

/** A node of a tree of routes, with one level for each segment of the path. */
class Node {
  readonly literals = new Map<string, Node>();
  parameter: Node | undefined;
  /** The routes whose path ends here, in the configuration's order. */
  readonly closed: Route[] = [];
  /** The routes whose path ends here with `**`, in the configuration's order. */
  readonly open: Route[] = [];
}

/**
 * A tenant's routes, indexed by host and then by segment, so that a match costs the same however
 * many there are.
 */
export class Routes {
  readonly #anyHost = new Node();
  readonly #byHost = new Map<string, Node>();

  constructor(configs: readonly RouteConfig[]) {
    try {
      for (const [order, config] of configs.entries()) {
        this.#add({ ...parseRoute(config), order, config });
      }
    } catch (error) {
      // The routes have passed their checks, so no caller is at fault.
      throw internal(messageOf(error), error);
    }
  }

  #add(route: Route): void {
    let node = route.host ? ensure(this.#byHost, route.host, () => new Node()) : this.#anyHost;
    for (const segment of route.segments) {
      if (typeof segment === "string") {
        node = ensure(node.literals, segment, () => new Node());
      } else {
        node.parameter ??= new Node();
        node = node.parameter;
      }
    }
    (route.open ? node.open : node.closed).push(route);
  }

  get dependsOnHost(): boolean {
    return this.#byHost.size > 0;
  }

  /** The first route in the configuration that matches. */
  match(host: string, method: string, segments: readonly string[]): Route | undefined {
    let best = search(this.#anyHost, method, segments, 0, undefined);
    if (!this.dependsOnHost) {
      return best;
    }
    // Tries the whole host, and then each suffix that starts with a dot, for the wildcard routes.
    for (let at = 0; at >= 0; at = host.indexOf(".", at + 1)) {
      best = search(this.#byHost.get(host.slice(at)), method, segments, 0, best);
    }
    return best;
  }
}

function search(
  node: Node | undefined,
  method: string,
  segments: readonly string[],
  depth: number,
  bestSoFar: Route | undefined,
): Route | undefined {
  if (!node) {
    return bestSoFar;
  }
  const best = earliest(node.open, method, bestSoFar);
  const segment = segments[depth];
  if (segment === undefined) {
    return earliest(node.closed, method, best);
  }
  const byLiteral = search(node.literals.get(segment), method, segments, depth + 1, best);
  return search(node.parameter, method, segments, depth + 1, byLiteral);
}

/** The first of `routes` that matches the method, unless `best` comes before it. */
function earliest(
  routes: readonly Route[],
  method: string,
  best: Route | undefined,
): Route | undefined {
  for (const route of routes) {
    if (best && route.order > best.order) {
      break;
    }
    if (!route.methods || route.methods.has(method)) {
      return route;
    }
  }
  return best;
}

/** The value of each `{parameter}` of a route, from the segments of a path that it matched. */
export function parametersOf(
  { segments: pattern }: Route,
  segments: readonly string[],
): Record<string, string> {
  const parameters: Record<string, string> = {};
  pattern.forEach((segment, i) => {
    if (typeof segment !== "string") {
      parameters[segment.parameter] = segments[i] as string;
    }
  });
  return parameters;
}
