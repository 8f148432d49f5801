import { isUtf8 } from "node:buffer";
import { newId } from "../platform/ids.js";

/** A request's headers, by their lower-case names. */
export type Headers = Readonly<Record<string, string | string[] | number | undefined>>;

/** A header's value. Empty when it is missing, or is a list of values. */
export function header(headers: Headers, name: string): string {
  const value = headers[name];
  return typeof value === "string" ? value : "";
}

const PLAIN = /^[ -~]{1,200}$/;

/** The caller's id when a log line and a header can carry it, else a new one. */
export function requestIdOf(headers: Headers): string {
  const given = header(headers, "x-request-id");
  return given !== "" && PLAIN.test(given) ? given : newId();
}

/** The token in an `Authorization: Bearer` header. Empty for any other scheme. */
export function bearerOf(authorization: string): string {
  const isBearer = authorization.startsWith("Bearer ") || /^bearer[ \t]/i.test(authorization);
  return isBearer ? authorization.slice(7).trim() : "";
}

/** The name and password in an `Authorization: Basic` header, if they can be read. */
export function basicOf(authorization: string): { username: string; password: string } | undefined {
  const encoded = /^basic +([\w+/=-]+)$/i.exec(authorization)?.[1];
  const bytes = Buffer.from(encoded ?? "", "base64");
  // Broken UTF-8 is refused: replacing it would make different names or passwords equal.
  const text = isUtf8(bytes) ? bytes.toString() : "";
  const colon = text.indexOf(":");
  return colon < 0
    ? undefined
    : { username: text.slice(0, colon), password: text.slice(colon + 1) };
}
