import type { GatewaySettings } from "../../../gen/verdict/v1/config_pb.js";
import { isSessionToken } from "../../authn/issued-tokens/session.js";
import type { Presented } from "../../decision/authenticator.js";
import { sessionCookieOf } from "../../services/sign-on/addresses.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import { basicOf, bearerOf, type Headers, header } from "../headers.js";

const OFF = "off";

/** A credential, and the part of the request that it came from. */
export interface FoundCredential {
  kind: NonNullable<Presented["credential"]>["kind"];
  from: "header" | "cookie" | "session" | "query" | "nowhere";
}

const NOTHING: FoundCredential = { kind: { case: undefined }, from: "nowhere" };

/**
 * A Basic header that cannot be read is still the request's credential. Its empty password is
 * refused.
 */
const UNREADABLE_BASIC = { username: "", password: "" };

/**
 * Whether a browser would add this credential by itself, and so also to a request that another site
 * made it send.
 */
export function isAmbient({ kind, from }: FoundCredential): boolean {
  return from === "cookie" || from === "session" || kind.case === "password";
}

/**
 * Whether a header counts as a cookie. An AWS load balancer makes its headers from a cookie of its
 * own.
 */
function placeOf(headerName: string): FoundCredential["from"] {
  return headerName === "cookie" || headerName.startsWith("x-amzn-oidc-") ? "cookie" : "header";
}

/** The name of the query parameter that may hold a token. */
export const queryNameOf = (settings: GatewaySettings | undefined): string =>
  settings?.tokenQuery || "token";

/** The first credential that the request carries. A bad one is not passed over for a later one. */
export function findCredential(
  snapshot: Snapshot,
  headers: Headers,
  query: string,
): FoundCredential {
  const { providers } = snapshot;
  const settings = snapshot.config.gateway;
  const headerName = settings?.tokenHeader.toLowerCase() || "authorization";
  const line = headerName === OFF ? "" : header(headers, headerName);
  const bearer = bearerOf(line) || (headerName === "authorization" ? "" : line);
  if (bearer) {
    return { kind: { case: "token", value: bearer }, from: placeOf(headerName) };
  }

  if (providers.forPasswords.length > 0 && /^basic\s/i.test(line)) {
    const basic = basicOf(line) ?? UNREADABLE_BASIC;
    return {
      kind: { case: "password", value: { $typeName: "verdict.v1.Password", ...basic } },
      from: "header",
    };
  }

  const balancer = providers.loadBalancers.length > 0 && header(headers, "x-amzn-oidc-data");
  // The load balancer made it from a cookie of its own.
  if (balancer) {
    return { kind: { case: "token", value: balancer }, from: "cookie" };
  }

  const cookieName = settings?.tokenCookie || "access_token";
  const cookie = cookieName !== OFF && readCookie(header(headers, "cookie"), cookieName);
  if (cookie) {
    return { kind: { case: "token", value: cookie }, from: "cookie" };
  }

  const session =
    providers.forSignOn.length > 0 &&
    readCookie(header(headers, "cookie"), sessionCookieOf(snapshot));
  if (session && isSessionToken(session)) {
    return { kind: { case: "token", value: session }, from: "session" };
  }

  const queryName = queryNameOf(settings);
  const parameter = query !== "" && queryName !== OFF && new URLSearchParams(query).get(queryName);
  if (parameter) {
    return { kind: { case: "token", value: parameter }, from: "query" };
  }

  const keyName = settings?.apiKeyHeader.toLowerCase() || "x-api-key";
  const key = keyName !== OFF && header(headers, keyName);
  return key ? { kind: { case: "apiKey", value: key }, from: placeOf(keyName) } : NOTHING;
}

/**
 * The first cookie of that name. Its neighbours belong to the application, and may be malformed.
 */
export function readCookie(cookies: string, name: string): string {
  if (!cookies.includes(name)) {
    return "";
  }
  for (const pair of cookies.split(";")) {
    const equals = pair.indexOf("=");
    if (equals < 0 || pair.slice(0, equals).trim() !== name) {
      continue;
    }
    const value = pair.slice(equals + 1).trim();
    return value.length >= 2 && value.startsWith('"') && value.endsWith('"')
      ? value.slice(1, -1)
      : value;
  }
  return "";
}
