import { sha256 } from "../platform/digest.js";
import { isJsonObject, parseJsonObject } from "../platform/json.js";
import { Refusal } from "../platform/refusal.js";
import type { SecretBox } from "../store/secret-box.js";
import type { Replica } from "../tenants/replica.js";

/** The contexts that the console's cookie and a pending sign-on's cookie are sealed in. */
export const COOKIE_SEALS = { console: "console/session", signOn: "login" } as const;

const WITHHELD = new Refusal(
  "credential_rejected",
  "The credential holds a session, a token or a key of this server, " +
    "and those are never sent to a provider.",
);

/**
 * Matches a session token or a generated client secret. It must start or end a word, or long random
 * tokens would match by chance.
 */
const PREFIXED = /(?<![\w-])v(?:ss|rd)_[\w-]{43}|v(?:ss|rd)_[\w-]{43}(?![\w-])/;
/** Matches what could be a value that a `SecretBox` sealed. */
const SEALED = /v1\.[\w-]{100,}/g;
/** A run of base64url that is long enough to hold a secret. */
const ENCODED = /[\w-]{40,}/g;
const SHORTEST_CLIENT_SECRET = 32;
/**
 * The most candidates of one kind that are examined. Each costs a digest or a decryption, and no
 * real credential has more, so text with more is refused unread.
 */
const MOST_PARTS = 64;

/** What it takes to recognise each kind of this server's secrets. */
export interface SecretSources {
  replica: Pick<Replica, "hasKey" | "snapshots">;
  box: SecretBox;
  publicUrl: string;
  adminToken: string | undefined;
}

/**
 * Recognises this server's own secrets, whichever tenant they belong to. A tenant chooses both
 * where its credentials are read from and which provider is asked about them. Without this check,
 * it could collect the secrets that a caller holds for another tenant.
 */
export class OwnSecrets {
  constructor(private readonly sources: SecretSources) {}

  /** Refuses text that holds a secret. Call it before sending a request's text to a provider. */
  refuseIfSecret(text: string): Refusal | undefined {
    const spellings = new Set([text, percentDecode(text), percentDecode(percentDecode(text))]);
    const holdsSecret = (spelling: string) =>
      this.#isInPlainText(spelling) || this.#isInBase64(spelling);
    return [...spellings].some(holdsSecret) ? WITHHELD : undefined;
  }

  #isInPlainText(text: string): boolean {
    const { adminToken, replica } = this.sources;
    // A short admin token could be part of a password by chance.
    const hasAdminToken =
      adminToken &&
      (adminToken.length < SHORTEST_CLIENT_SECRET / 2
        ? text === adminToken
        : text.includes(adminToken));
    if (hasAdminToken || PREFIXED.test(text)) {
      return true;
    }
    const sealed = text.match(SEALED) ?? [];
    const values = valuesIn(text);
    return (
      sealed.length > MOST_PARTS ||
      values.length > MOST_PARTS ||
      sealed.some((value) => this.#isSealedCookie(value)) ||
      values.some((value) => replica.hasKey(sha256(value)))
    );
  }

  /** Looks inside base64, which is how Basic authentication and the parts of a JWT are encoded. */
  #isInBase64(text: string): boolean {
    const runs = text.match(ENCODED) ?? [];
    const parts = runs.map((run) => Buffer.from(run, "base64").toString());
    return parts.some((part, i) => {
      // JSON is not searched for the client secrets that configurations declare. A tenant could
      // declare a value that all of another tenant's tokens contain, and so get them refused.
      if (part.startsWith("{")) {
        return PREFIXED.test(part) || this.#isIssuedToken(parts[i - 1] ?? "", part);
      }
      return /^[ -~]+$/.test(part) && this.#isInPlainText(part);
    });
  }

  #isIssuedToken(header: string, payload: string): boolean {
    const { publicUrl, replica } = this.sources;
    const { iss, verdict } = parseJsonObject(payload) ?? {};
    if (typeof iss === "string" && iss.startsWith(`${publicUrl}/t/`)) {
      return true;
    }
    if (typeof iss !== "string" || !isJsonObject(verdict)) {
      return false;
    }
    // A replica with another --public-url signs with the same keys.
    const tenant = iss.slice(iss.lastIndexOf("/") + 1);
    const issuer = replica.snapshots.find((snapshot) => snapshot.tenant === tenant);
    return issuer?.keyring.has(parseJsonObject(header)?.kid) ?? false;
  }

  #isSealedCookie(value: string): boolean {
    return Object.values(COOKIE_SEALS).some((context) => {
      try {
        this.sources.box.open(value, context);
        return true;
      } catch {
        return false;
      }
    });
  }
}

function percentDecode(text: string): string {
  return text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/**
 * The parts of the text that could be a declared client secret. Only its digest is known, so it
 * cannot be searched for. The parts are the whole text, each item of a cookie header, a query or a
 * list, and what follows a name or a scheme in any of those.
 */
function valuesIn(text: string): string[] {
  const values = new Set<string>();
  for (const item of [text, ...text.split(/[\s;,&?"']+/)]) {
    if (item.length < SHORTEST_CLIENT_SECRET) {
      continue;
    }
    values.add(item);
    for (const separator of ["=", ":", " "]) {
      values.add(item.slice(item.indexOf(separator) + 1));
    }
  }
  return [...values].filter((value) => value.length >= SHORTEST_CLIENT_SECRET);
}
