import { csrfTokenOf, isSessionToken } from "../authn/issued-tokens/session.js";
import { Refusal } from "../platform/refusal.js";
import { canonicalHost } from "../policy/routes/path.js";
import { isOwnOrigin } from "../services/sign-on/addresses.js";
import type { Snapshot } from "../tenants/snapshot.js";
import { type Headers, header } from "./headers.js";

const CROSS_SITE = new Refusal(
  "cross_site_request",
  "A write that a cookie or a saved password authenticates came from another site. " +
    "Send X-CSRF-Token, or add the site to sign_on.return_urls.",
);

const READ_METHODS = ["GET", "HEAD", "OPTIONS"];
/**
 * Over HTTP/2 a WebSocket has no key, and many gateways remove `Upgrade`, so any one of these marks
 * it.
 */
const WEBSOCKET_HEADERS = ["upgrade", ":protocol", "sec-websocket-key", "sec-websocket-version"];

/** Whether the request cannot change anything. A WebSocket can, although it starts as a GET. */
function onlyReads(method: string, headers: Headers): boolean {
  return (
    READ_METHODS.includes(method) &&
    header(headers, "sec-fetch-mode") !== "websocket" &&
    WEBSOCKET_HEADERS.every((name) => headers[name] === undefined)
  );
}

/**
 * Refuses cross-site request forgery. A browser adds cookies and saved passwords even to a request
 * that another site made it send, so such a request is refused if it could change something.
 */
export function checkSameSite(
  snapshot: Snapshot,
  request: { method: string; host: string; headers: Headers },
  cookie: string,
) {
  const { method, host, headers } = request;
  if (onlyReads(method, headers)) {
    return undefined;
  }
  const token = header(headers, "x-csrf-token");
  if (token && isSessionToken(cookie) && csrfTokenOf(token) === csrfTokenOf(csrfTokenOf(cookie))) {
    return undefined;
  }

  const site = header(headers, "sec-fetch-site");
  if (site === "same-origin" || site === "none") {
    return undefined;
  }
  const source = headers.origin === undefined ? "referer" : "origin";
  // Every browser names the origin of a cross-site write, so this is some other client.
  if (!site && headers[source] === undefined) {
    return undefined;
  }
  const from = header(headers, source);
  const url = URL.canParse(from) ? new URL(from) : undefined;
  const isOurs =
    url && (isOwnOrigin(snapshot, url.origin) || (!site && url.hostname === canonicalHost(host)));
  return isOurs ? undefined : CROSS_SITE;
}
