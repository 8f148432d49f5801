import { LIMITS } from "./limits.js";

// What counts as an email address. It is narrower than RFC 5322 on purpose: `auth0|Ada@example.com`
// and `repo:o/r:ref:Tag@v1.x` are opaque ids, and folding their case could merge two principals.
const EMAIL_SHAPED = /^[^\s@:|/\\]+@(?:[\p{L}\p{N}_-]+\.)+\p{L}[\p{L}\p{N}-]*$/u;

/**
 * Lower-cases the ASCII letters of an email-shaped identifier, and leaves every other identifier as
 * it is.
 */
export function normalizeIdentifier(identifier: string): string {
  return identifier.includes("@") && EMAIL_SHAPED.test(identifier)
    ? asciiLowerCase(identifier)
    : identifier;
}

/** Lower-cases A to Z only. Unicode's rules would also turn the Kelvin sign into `k`. */
export const asciiLowerCase = (text: string) =>
  text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());

/**
 * A key without its letter case and punctuation, so that `subTenant` and `Sub-Tenant` can be told
 * to mean `sub_tenant`.
 */
export const looseName = (key: string) => key.toLowerCase().replace(/[_-]/g, "");

/** Why the database could not keep this identifier byte for byte, if it could not. */
export function identifierProblem(identifier: string): string | undefined {
  if (identifier.trim() === "") {
    return "is empty";
  }
  if (identifier !== identifier.trim()) {
    return "starts or ends with white space";
  }
  if (Buffer.byteLength(identifier) > LIMITS.identifierBytes) {
    return `is longer than ${LIMITS.identifierBytes} bytes`;
  }
  if (/\p{Cc}/u.test(identifier) || !identifier.isWellFormed()) {
    return "has a control character or broken Unicode";
  }
  return undefined;
}

/**
 * Whether this can name a tenant, realm, source, provider or client. Such a name is safe in a URL
 * path, a header and a metric label.
 */
export const isName = (text: string) => /^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$/.test(text);

/** The rule of `isName`, in words for an error message. */
export const NAME_RULE =
  "use up to 63 letters, digits, dots, hyphens and underscores, starting with a letter or digit";

/**
 * Cuts a text to `length`, ending it with an ellipsis. The copy through a buffer mends a split
 * surrogate pair, and frees the long original, which a slice would keep in memory.
 */
export function shorten(text: string, length: number): string {
  return text.length > length ? Buffer.from(`${text.slice(0, length - 1)}…`).toString() : text;
}

/** Someone else's value, made short and unambiguous for a message. */
export function quote(value: unknown): string {
  if (typeof value === "string") {
    return JSON.stringify(shorten(value, 200));
  }
  return shorten(JSON.stringify(value) ?? "nothing", 200);
}

/** The values in order, each once. */
export const sortedUnique = (values: Iterable<string>): string[] => [...new Set(values)].sort();
