import type { JsonObject } from "@bufbuild/protobuf";
import { jsonProblem, parseJsonObject } from "../../platform/json.js";
import { Refusal } from "../../platform/refusal.js";

/** A compact JWS, taken apart. Nothing in it is verified yet. */
export interface Jws {
  header: JsonObject;
  alg: string;
  claims: JsonObject;
  signed: string;
  signature: Buffer;
}

const COMPACT = /^([\w-]+={0,2})\.([\w-]+={0,2})\.([\w-]*)={0,2}$/;
const utf8 = new TextDecoder("utf-8", { fatal: true });

/** The refusal of a token that may be good, but that only its issuer can read. */
export class OpaqueToken extends Refusal {}

const malformed = (why: string) => new Refusal("token_malformed", `The token ${why}.`);

/** Takes a token apart strictly, or says what is wrong with its form. It verifies nothing. */
export function parseJws(token: string): Jws | Refusal {
  const parts = COMPACT.exec(token);
  if (!parts) {
    return diagnose(token);
  }
  const [, head = "", body = "", tail = ""] = parts;
  const header = decodeObject(head);
  if (!header) {
    return malformed("has a header that is not a JSON object");
  }
  // An AWS load balancer pads its parts, and signs them padded. Nobody else may.
  if (
    header.signer === undefined &&
    (head.endsWith("=") || body.endsWith("=") || token.endsWith("="))
  ) {
    return diagnose(token);
  }
  const claims = decodeObject(body);
  if (!claims) {
    return malformed("has a payload that is not a JSON object");
  }
  const problem = jsonProblem(claims) ?? jsonProblem(header);
  if (problem) {
    return malformed(problem);
  }
  if (typeof header.alg !== "string") {
    return malformed('has no "alg" in its header');
  }
  if (header.crit !== undefined) {
    return malformed('demands header extensions ("crit"), and none is supported');
  }
  const signature = Buffer.from(tail, "base64url");
  // Spare bits in the last character would give one signature several spellings.
  if (signature.toString("base64url") !== tail) {
    return new Refusal("signature_invalid", "The token's signature is cut short or altered.");
  }
  return {
    header,
    alg: header.alg,
    claims,
    signed: token.slice(0, head.length + 1 + body.length),
    signature,
  };
}

/**
 * The claims that a lenient reader would find, even in a token that `parseJws` refuses. They are
 * not verified. A flaw in a token's form must not hide whose token it is.
 */
export function claimsShownBy(token: string): JsonObject | undefined {
  const claims = decodeObject(token.split(".")[1] ?? "");
  return claims && !jsonProblem(claims) ? claims : undefined;
}

function decodeObject(part: string): JsonObject | undefined {
  try {
    // Strict, because replacing broken bytes would give two different subjects one name.
    return parseJsonObject(utf8.decode(Buffer.from(part, "base64url")));
  } catch {
    return undefined;
  }
}

/** Says why the text does not have the form of a compact JWS. */
function diagnose(token: string): Refusal {
  if (/^bearer\s/i.test(token)) {
    return malformed('starts with "Bearer": send the token alone');
  }
  if (token !== token.trim()) {
    return malformed("starts or ends with white space");
  }
  const parts = token.split(".").length;
  if (parts === 3) {
    return malformed("has a part that is empty or is not unpadded base64url");
  }
  return new OpaqueToken(
    "token_malformed",
    parts === 5
      ? "The token is encrypted (a JWE), and only signed tokens can be checked."
      : "The token is not a JWT, which has three parts separated by dots.",
  );
}
