import type { Identity } from "../../../gen/verdict/v1/auth_pb.js";

/**
 * The value of a header that has nothing to say. Gateways differ on a header that is absent or
 * empty, and some then keep the client's own.
 */
const EMPTY = "-";

/**
 * The bytes that the identity headers may take. nginx reads a reply's headers into 4 KB by default.
 */
const BUDGET = 3000;

/** The headers that tell the application who is calling. */
export interface IdentityHeaders {
  "x-auth-subject": string;
  "x-auth-realm": string;
  "x-auth-email": string;
  "x-auth-roles": string;
  "x-auth-sub-tenant": string;
}

const ANONYMOUS: IdentityHeaders = {
  "x-auth-subject": EMPTY,
  "x-auth-realm": EMPTY,
  "x-auth-email": EMPTY,
  "x-auth-roles": EMPTY,
  "x-auth-sub-tenant": EMPTY,
};

const percentEncode = (text: string) =>
  Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&");

/** A text as a header's value, from which percent-decoding gives the text back. */
function headerValue(text: string, unsafe = /[^!-~]+|%/g): string {
  if (text === "") {
    return EMPTY;
  }
  return text === EMPTY ? "%2D" : text.replace(unsafe, percentEncode);
}

/** Whole roles, as many as fit; then `+N` for the number left out. */
function rolesValue(roles: readonly string[], room: number): string {
  const shown: string[] = [];
  let left = room;
  for (const role of roles) {
    const value = headerValue(role, /[^!-~]+|[%,]|^\+/g);
    left -= value.length + 1;
    if (left < 0) {
      return [...shown, `+${roles.length - shown.length}`].join(",");
    }
    shown.push(value);
  }
  return shown.join(",") || EMPTY;
}

const made = new WeakMap<Identity, IdentityHeaders>();

/** The headers for an identity, or for an anonymous request. They are cached for each identity. */
export function identityHeaders(identity: Identity | undefined): IdentityHeaders {
  if (!identity) {
    return ANONYMOUS;
  }
  let headers = made.get(identity);
  if (!headers) {
    const subject = headerValue(identity.subject);
    const subTenant = headerValue(identity.subTenant);
    const address = headerValue(identity.email);
    // No real address is this long. It is left out, since a shortened one could be someone else's.
    const email = address.length > BUDGET / 3 ? EMPTY : address;
    headers = {
      "x-auth-subject": subject,
      "x-auth-realm": headerValue(identity.realm),
      "x-auth-email": email,
      "x-auth-roles": rolesValue(
        identity.roles,
        BUDGET - subject.length - email.length - subTenant.length,
      ),
      "x-auth-sub-tenant": subTenant,
    };
    made.set(identity, headers);
  }
  return headers;
}

/**
 * The client's own `X-Auth-*` headers that the reply does not overwrite. CGI reads `_` as `-`, so
 * those count too.
 */
export function strayHeaders(names: Iterable<string>): string[] {
  const strays: string[] = [];
  for (const name of names) {
    if (/^x[-_]auth[-_]/.test(name) && !(name in ANONYMOUS) && name !== "x-auth-reason") {
      strays.push(name);
    }
  }
  return strays;
}
