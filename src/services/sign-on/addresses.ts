import { canonicalHost } from "../../policy/routes/path.js";
import type { Snapshot } from "../../tenants/snapshot.js";

type Site = Pick<Snapshot, "config" | "issuer">;

/** The URL that the sign-on routes are under, as browsers reach them. */
export const baseOf = ({ config, issuer }: Site): string =>
  config.signOn?.baseUrl.replace(/\/+$/, "") || issuer;

/** The name of the tenant's session cookie. */
export const sessionCookieOf = ({ config }: Site): string =>
  config.signOn?.cookie || "verdict_session";

function allowedUrls(site: Site): URL[] {
  return [...(site.config.signOn?.returnUrls ?? []), new URL(baseOf(site)).origin].map(
    (url) => new URL(url),
  );
}

/** Whether the origin is that of the sign-on routes, or of one of `sign_on.return_urls`. */
export const isOwnOrigin = (site: Site, origin: string): boolean =>
  allowedUrls(site).some((url) => url.origin === origin);

/**
 * Where to send a browser after signing on or out, or nothing when `wanted` is not allowed. When
 * `wanted` is empty, it is the first allowed address.
 */
export function returnAddress(site: Site, wanted: string): string | undefined {
  const allowed = allowedUrls(site);
  if (wanted === "") {
    return allowed[0]?.href;
  }
  if (!/^(\/|https?:\/\/)/.test(wanted) || !URL.canParse(wanted, baseOf(site))) {
    return undefined;
  }
  // What is checked and what the browser is sent to are the same parsed URL.
  const url = new URL(wanted, baseOf(site));
  // The length is measured as the cookie of a pending sign-on holds the address, since a browser
  // drops a cookie over 4 KB.
  if (JSON.stringify(url.href).length > 2000) {
    return undefined;
  }
  const isUnder = ({ origin, pathname }: URL) =>
    url.origin === origin && `${url.pathname}/`.startsWith(pathname.replace(/\/?$/, "/"));
  return !url.username && !url.password && allowed.some(isUnder) ? url.href : undefined;
}

/**
 * The link that starts a sign-on and then comes back to this request. The return address takes its
 * scheme and port from an allowed address with the same host name.
 */
export function loginUrl(site: Site, host: string, target: string, provider: string): string {
  const sameName = allowedUrls(site).filter((url) => url.hostname === canonicalHost(host));
  const origin = (sameName.find((url) => url.host === host.toLowerCase()) ?? sameName[0])?.origin;
  const back =
    origin &&
    returnAddress(
      site,
      origin + target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`),
    );
  const query = new URLSearchParams({
    ...(provider && { provider }),
    ...(back && { return_to: back }),
  }).toString();
  // nginx has little room for a reply's headers.
  return `${baseOf(site)}/login${query && query.length < 2500 ? `?${query}` : ""}`;
}
