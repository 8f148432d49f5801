import { createHmac } from "node:crypto";
import { setMaxListeners } from "node:events";
import type { JsonObject } from "@bufbuild/protobuf";
import type { Provider } from "../../../gen/verdict/v1/config_pb.js";
import { refuseBound } from "../../identity/claims.js";
import type { Eventually } from "../../platform/async.js";
import { sha256 } from "../../platform/digest.js";
import { isJsonObject } from "../../platform/json.js";
import { Refusal } from "../../platform/refusal.js";
import { quote } from "../../platform/text.js";
import { Discovery } from "../jwt/discovery.js";
import { claimsShownBy } from "../jwt/jws.js";
import { jsonOf, type OutboundOptions, type Reply, send } from "../outbound.js";
import { RemoteCalls } from "../remote-calls.js";
import { checkValidity, limitAge } from "../validity.js";
import {
  type Bearer,
  outboundOf,
  type Verified,
  type Verifier,
  type VerifierContext,
} from "../verifier.js";
import { audiencesIn, checkAudience } from "./jwt-verifier.js";

/** Anyone can send a token that is too long for the provider, so that must not count towards a backoff. */
const TOO_LONG = [413, 431];
/** Statuses that are about the token. Any other but 200 is about the provider. */
const REJECTING = [400, 401, 403, 422, ...TOO_LONG];

export const cacheMsOf = (config: Provider): number => (config.cacheSeconds ?? 30) * 1000;

/** Asks an `introspection`, `userinfo` or `webhook` provider about each token. */
export class RemoteVerifier implements Verifier {
  readonly #stop = new AbortController();
  readonly #outbound: OutboundOptions;
  readonly #discovery: Discovery;
  readonly #calls: RemoteCalls<Verified>;

  constructor(
    private readonly config: Provider,
    private readonly context: VerifierContext,
  ) {
    // Every call in flight listens to it.
    setMaxListeners(0, this.#stop.signal);
    this.#outbound = outboundOf(config, this.#stop.signal);
    this.#discovery = new Discovery(config, this.#outbound);
    this.#calls = new RemoteCalls(context, config.maxConcurrent);
  }

  verify({ raw }: Bearer): Eventually<Verified | Refusal> {
    // It may go into a header.
    if (!/^[!-~]+$/.test(raw)) {
      return new Refusal(
        "token_malformed",
        "The token has white space or characters beyond ASCII.",
      );
    }
    return this.#calls.run(sha256(raw), async () => {
      const askedAt = Date.now();
      const claims = await this.#ask(raw).catch((error) => {
        this.#discovery.forget();
        throw error;
      });
      if (!claims) {
        return new Refusal(
          "credential_rejected",
          `The provider "${this.context.provider}" does not accept the token.`,
        );
      }
      if (claims instanceof Refusal) {
        return claims;
      }
      // A signature can have several spellings, and a revocation must catch them all.
      const shown = claimsShownBy(raw);
      const id = sha256(shown ? JSON.stringify(shown) : raw);
      // A reply need not repeat that the token is bound to a key.
      const cnf = claims.cnf ?? shown?.cnf;
      return this.#accept(cnf === undefined ? claims : { ...claims, cnf }, id, askedAt);
    });
  }

  close(): void {
    this.#stop.abort();
  }

  #ask(token: string): Promise<JsonObject | Refusal | undefined> {
    const { type, protocol } = this.config;
    if (type === "introspection") {
      return this.#introspect(token);
    }
    if (type === "webhook") {
      return this.#callWebhook(token);
    }
    return protocol === "token_service" ? this.#askTokenService(token) : this.#askUserinfo(token);
  }

  async #introspect(token: string) {
    const { url, clientId, clientSecret } = this.config;
    const basic = Buffer.from(
      `${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`,
    ).toString("base64");
    const reply = await send(
      url || (await this.#discovery.endpoint("introspection_endpoint")),
      this.#outbound,
      {
        headers: clientId ? { authorization: `Basic ${basic}` } : {},
        body: new URLSearchParams({ token, token_type_hint: "access_token" }),
      },
    );
    if (TOO_LONG.includes(reply.status)) {
      return undefined;
    }
    // A 401 here is about our own credentials. Some servers refuse a token that they cannot read with a 400.
    if (reply.status === 400 && reply.body.includes("unsupported_token_type")) {
      return undefined;
    }
    const { active, ...claims } = jsonOf(reply);
    const kinds = [claims.token_type, claims.token_use, claims.typ].map((kind) =>
      String(kind).toLowerCase(),
    );
    // A refresh token is active too.
    const isRefresh = kinds.some((kind) => ["refresh_token", "refresh", "offline"].includes(kind));
    // A reply that names the key is refused when its claims are read, with a reason that says more.
    const hidesKey = kinds.includes("dpop") && !refuseBound(claims);
    return active === true && !isRefresh && !hidesKey ? claims : undefined;
  }

  async #askUserinfo(token: string) {
    const url = this.config.url || (await this.#discovery.endpoint("userinfo_endpoint"));
    return unlessRejected(
      await send(url, this.#outbound, { headers: { authorization: `Bearer ${token}` } }),
    );
  }

  async #askTokenService(token: string) {
    const base = this.config.url.replace(/\/$/, "");
    const provider = this.config.upstreamProvider || this.context.provider;
    const headers = { authorization: `Bearer ${token}` };
    const validity = await send(`${base}/is_token_valid`, this.#outbound, {
      headers,
      body: JSON.stringify({ provider }),
    });
    if (validity.status !== 200) {
      return unlessRejected(validity);
    }
    return unlessRejected(
      await send(`${base}/user_info?${new URLSearchParams({ provider })}`, this.#outbound, {
        headers,
      }),
    );
  }

  async #callWebhook(token: string) {
    const { url, secret } = this.config;
    const body = JSON.stringify({ token });
    const headers: Record<string, string> = {};
    if (secret) {
      const time = String(Math.floor(Date.now() / 1000));
      headers["x-verdict-timestamp"] = time;
      headers["x-verdict-signature"] =
        `sha256=${createHmac("sha256", secret).update(`${time}.${body}`).digest("hex")}`;
    }
    const {
      verified,
      external_id: id,
      claims,
      ...rest
    } = unlessRejected(await send(url, this.#outbound, { headers, body })) ?? {};
    if (verified !== true || typeof id !== "string" || id.trim() === "") {
      return undefined;
    }
    // PHP writes an empty object as an empty list.
    const nested = Array.isArray(claims) && claims.length === 0 ? {} : (claims ?? {});
    if (!isJsonObject(nested)) {
      return new Refusal(
        "missing_claim",
        `The webhook's "claims" must be an object, not ${quote(nested)}.`,
      );
    }
    return { ...rest, ...nested, external_id: id };
  }

  #accept(claims: JsonObject, id: string, askedAt: number): Verified | Refusal {
    const { config, context } = this;
    if (
      config.issuer &&
      claims.iss !== undefined &&
      ![config.issuer, ...config.issuerAliases].includes(claims.iss as string)
    ) {
      return new Refusal(
        "issuer_unknown",
        `The token's issuer is ${quote(claims.iss)}, not ${quote(config.issuer)}.`,
      );
    }
    const now = Date.now();
    // Only a reply with no `exp` has no expiry. A null one may be a time that its sender failed to work out.
    const times = { exp: Infinity, ...claims };
    const validity = limitAge(
      checkValidity(times, config.clockSkewSeconds ?? 60, now),
      claims,
      config.maxAgeSeconds,
      now,
    );
    if (validity instanceof Refusal) {
      return validity;
    }
    const audiences = audiencesIn(claims, config);
    const mismatch =
      config.audiences.length > 0 && checkAudience(audiences, config.audiences, context.provider);
    if (mismatch) {
      return mismatch;
    }
    const until = Math.min(validity.until, askedAt + cacheMsOf(config));
    return {
      id,
      claims,
      audiences,
      expiresAt: times.exp === Infinity ? Infinity : validity.expiresAt,
      holds: (at) => at < until,
    };
  }
}

const unlessRejected = (reply: Reply) =>
  REJECTING.includes(reply.status) ? undefined : jsonOf(reply);
