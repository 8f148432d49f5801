import type { Refusal } from "../../platform/refusal.js";
import { loginUrl } from "../../services/sign-on/addresses.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import { type Headers, header } from "../headers.js";
import { type FoundCredential, queryNameOf } from "./find-credential.js";

/** The refusals that signing on again can mend. For any other, a redirect would loop. */
const MENDED_BY_SIGN_ON = ["token_missing", "token_expired", "token_revoked", "issuer_unknown"];

/**
 * Where to send a browser that opened a page with no session. Scripts and API callers get nothing,
 * and so a 401.
 */
export function loginFor(
  snapshot: Snapshot,
  request: { method: string; host: string; target: string; headers: Headers },
  found: FoundCredential,
  refusal: Refusal,
  provider: string,
): string | undefined {
  if (!snapshot.providers.forSignOn.some(({ name }) => !provider || name === provider)) {
    return undefined;
  }
  if (
    (found.from !== "nowhere" && found.from !== "session") ||
    !MENDED_BY_SIGN_ON.includes(refusal.reason)
  ) {
    return undefined;
  }
  const { method, host, target, headers } = request;
  const mode = header(headers, "sec-fetch-mode");
  const wantsPage =
    header(headers, "accept").includes("text/html") && !header(headers, "x-requested-with");
  if (!/^(GET|HEAD)$/i.test(method) || !(mode === "navigate" || wantsPage)) {
    return undefined;
  }
  // The query goes back with the browser, unless it has a token in it.
  const name = queryNameOf(snapshot.config.gateway);
  const [path = "", query] = target.split(/\?(.*)/s);
  return loginUrl(snapshot, host, new URLSearchParams(query).has(name) ? path : target, provider);
}
