import type { Route as RouteConfig } from "../../../gen/verdict/v1/config_pb.js";
import { invalidArgument } from "../../platform/errors.js";
import { quote } from "../../platform/text.js";
import { AmbiguousPath, canonicalHost, canonicalPath } from "./path.js";

/** One segment of a route's path: plain text, or a `{parameter}` that matches any segment. */
export type Segment = string | { parameter: string };

/** The requests that a route matches. */
export interface RoutePattern {
  /** A host, `.example.com` for any name under it, or empty for every host. */
  host: string;
  /** The methods that it matches. Undefined when it matches them all. */
  methods: ReadonlySet<string> | undefined;
  segments: Segment[];
  /** The path ends in `**`, which matches any further segments. */
  open: boolean;
}

/**
 * Parses a route's host, methods and path. An error's message is written for the route's author.
 */
export function parseRoute({
  host,
  methods,
  path,
}: Pick<RouteConfig, "host" | "methods" | "path">): RoutePattern {
  return { host: parseHost(host), methods: parseMethods(methods), ...parsePath(path) };
}

function parseHost(host: string): string {
  if (host === "") {
    return "";
  }
  const wildcard = host.startsWith("*.");
  const name = /:\d*$/.test(host) ? undefined : canonicalHost(wildcard ? host.slice(2) : host);
  if (!name) {
    throw invalidArgument(
      `the host ${quote(host)} must be a name or *.name, with no scheme and no port`,
    );
  }
  return wildcard ? `.${name}` : name;
}

function parseMethods(methods: string[]): Set<string> | undefined {
  if (methods.length === 0) {
    return undefined;
  }
  const bad = methods.find((method) => !/^[A-Za-z][A-Za-z_-]*$/.test(method));
  if (bad !== undefined) {
    throw invalidArgument(`${quote(bad)} is not a method; leave methods out to match them all`);
  }
  const names = new Set(methods.map((method) => method.toUpperCase()));
  // Backends answer HEAD with their GET handler, so it must not slip past to a later, looser route.
  return names.has("GET") ? names.add("HEAD") : names;
}

function parsePath(path: string): Pick<RoutePattern, "segments" | "open"> {
  if (path.includes("?")) {
    throw invalidArgument("the path cannot have a query");
  }
  const target = Buffer.from(path.replaceAll(" ", "%20")).toString("latin1");
  const canonical = canonicalPath(target, {
    allowEncodedSlash: true,
    allowDoubleSlash: false,
    allowSemicolon: false,
  });
  if (canonical instanceof AmbiguousPath) {
    throw invalidArgument(`the path ${canonical.problem}`);
  }

  const open = canonical.segments.at(-1) === "**";
  const names = new Set<string>();
  const segments = canonical.segments.slice(0, open ? -1 : undefined).map((segment): Segment => {
    const parameter = /^\{([A-Za-z]\w*)\}$/.exec(segment)?.[1];
    if (!parameter) {
      if (!/[*{}]|^:/.test(segment)) {
        return segment;
      }
      throw invalidArgument(
        `the segment ${quote(segment)} is not plain text, {name} or a final **`,
      );
    }
    if (names.has(parameter)) {
      throw invalidArgument(`{${parameter}} is in the path twice`);
    }
    names.add(parameter);
    return { parameter };
  });
  return { segments, open };
}

/** Whether `outer` matches every host and path that `inner` matches. Methods are not compared. */
export function encloses(outer: RoutePattern, inner: RoutePattern): boolean {
  const host =
    outer.host === "" ||
    outer.host === inner.host ||
    (outer.host[0] === "." && inner.host.endsWith(outer.host));
  const length = outer.open
    ? inner.segments.length >= outer.segments.length
    : !inner.open && inner.segments.length === outer.segments.length;
  return (
    host &&
    length &&
    outer.segments.every(
      (segment, i) => typeof segment !== "string" || segment === inner.segments[i],
    )
  );
}
