import { AdminService } from "../../../gen/verdict/v1/admin_pb.js";
import { COOKIE_SEALS } from "../../decision/own-secrets.js";
import type { SecretBox } from "../../store/secret-box.js";
import { type Headers, header } from "../headers.js";

const NAME = "verdict_console";
const VALUE = new RegExp(`(?:^|;)\\s*${NAME}=([\\w.-]{1,400})`);
const CONTEXT = COOKIE_SEALS.console;
const LIFE_SECONDS = 8 * 3600;

/**
 * Whether the console's own page sent this request. Another site can add the header only after a
 * CORS preflight, which is never granted. The origin is checked as well.
 */
export function isFromConsole(headers: Headers): boolean {
  if (header(headers, "x-verdict-console") !== "1") {
    return false;
  }
  const site = header(headers, "sec-fetch-site");
  if (site) {
    return site === "same-origin";
  }
  // Browsers leave that header out over plain HTTP.
  const origin = header(headers, "origin");
  return (
    URL.canParse(origin) &&
    new URL(origin).host === (header(headers, "host") || header(headers, ":authority"))
  );
}

/**
 * The console's session cookie, which holds a key's digest and an expiry, encrypted. The key is
 * looked up on every call, so revoking it ends the session.
 */
export class ConsoleCookies {
  constructor(private readonly box: SecretBox) {}

  /** The `Set-Cookie` value that starts a session. */
  start(digest: string, headers: Headers): string {
    return cookie(
      this.box.seal(`${Date.now() + LIFE_SECONDS * 1000} ${digest}`, CONTEXT),
      LIFE_SECONDS,
      headers,
    );
  }

  end(headers: Headers): string {
    return cookie("", 0, headers);
  }

  /** The digest of the session's key. Empty unless the console's own page sent a live cookie. */
  digestIn(headers: Headers): string {
    const sealed = isFromConsole(headers) && VALUE.exec(header(headers, "cookie"))?.[1];
    if (!sealed) {
      return "";
    }
    try {
      const [endsAt, digest = ""] = this.box.open(sealed, CONTEXT).split(" ");
      return Date.now() < Number(endsAt) ? digest : "";
    } catch {
      return "";
    }
  }
}

function cookie(value: string, seconds: number, headers: Headers): string {
  // The origin shows HTTPS even when TLS ends at a proxy.
  const secure = header(headers, "origin").startsWith("https:") ? "; Secure" : "";
  return (
    `${NAME}=${value}; Path=/${AdminService.typeName}; Max-Age=${seconds}; HttpOnly; ` +
    `SameSite=Strict${secure}`
  );
}
