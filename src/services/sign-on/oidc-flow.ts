import type { JsonObject } from "@bufbuild/protobuf";
import * as openid from "openid-client";
import { parseJws } from "../../authn/jwt/jws.js";
import { send } from "../../authn/outbound.js";
import type { OpenIdVerifier } from "../../authn/providers/jwt-verifier.js";
import type { Provider } from "../../authn/providers/providers.js";
import { claimDefaultsOf } from "../../authn/providers/table.js";
import { clockSkewOf } from "../../authn/validity.js";
import { readClaim } from "../../identity/claim-path.js";
import { claimNamesOf } from "../../identity/provider-defaults.js";
import { hasCode, messageOf, upstreamFailure } from "../../platform/errors.js";
import { isJsonObject } from "../../platform/json.js";
import { Refusal } from "../../platform/refusal.js";
import { quote, shorten } from "../../platform/text.js";
import { withUserinfo } from "./userinfo.js";

const LOGOUT_EVENT = "http://schemas.openid.net/event/backchannel-logout";

/** What ties a callback to the browser that started it. */
export interface Challenge {
  state: string;
  nonce: string;
  codeVerifier: string;
}

/** What a provider said of someone who has signed on. */
export interface SignedOn {
  claims: JsonObject;
  refreshToken?: string;
}

/** The authorization code flow with one provider. */
export class OidcFlow {
  readonly #verifier: OpenIdVerifier;

  constructor(
    private readonly provider: Provider,
    private readonly redirectUri: string,
    private readonly isListed: (claims: JsonObject) => boolean,
  ) {
    this.#verifier = provider.verifier as OpenIdVerifier;
  }

  /** The address at the provider that a browser is sent to. */
  start({ state, nonce, codeVerifier }: Challenge): Promise<string | Refusal> {
    const { loginScopes } = this.provider.config;
    return this.#withClient(async (client) => {
      const scopes = loginScopes.length > 0 ? loginScopes : ["profile", "email"];
      return openid.buildAuthorizationUrl(client, {
        redirect_uri: this.redirectUri,
        scope: [...new Set(["openid", ...scopes])].join(" "),
        state,
        nonce,
        code_challenge: await openid.calculatePKCECodeChallenge(codeVerifier),
        code_challenge_method: "S256",
      }).href;
    });
  }

  /** Exchanges the code in the callback's query for the person's claims. */
  finish(query: string, { state, nonce, codeVerifier }: Challenge): Promise<SignedOn | Refusal> {
    return this.#withClient(async (client) => {
      const tokens = await openid.authorizationCodeGrant(
        client,
        new URL(this.redirectUri + query),
        {
          expectedState: state,
          expectedNonce: nonce,
          pkceCodeVerifier: codeVerifier,
        },
      );
      return this.#read(client, tokens);
    });
  }

  /** Asks the provider whether the person is still signed in, and what their claims are now. */
  refresh(before: Required<SignedOn>): Promise<SignedOn | Refusal> {
    return this.#withClient(async (client) => {
      const tokens = await openid.refreshTokenGrant(client, before.refreshToken);
      const now = tokens.id_token ? await this.#read(client, tokens) : { claims: before.claims };
      if (now instanceof Refusal) {
        return now;
      }
      if (now.claims.sub !== before.claims.sub) {
        return new Refusal("claim_mismatch", "The provider answered for another subject.");
      }
      return {
        claims: { sid: before.claims.sid ?? null, ...now.claims },
        refreshToken: tokens.refresh_token ?? before.refreshToken,
      };
    });
  }

  /** Checks a back-channel logout token, and returns its claims. */
  async readLogout(token: string): Promise<{ claims: JsonObject; expiresAt: number } | Refusal> {
    const verified = await this.#verify(token);
    if (verified instanceof Refusal) {
      return verified;
    }
    const { events, nonce, sub, sid, jti } = verified.claims;
    const isLogout =
      isJsonObject(events) &&
      isJsonObject(events[LOGOUT_EVENT]) &&
      nonce === undefined &&
      typeof jti === "string";
    const names = [sub, sid].filter((name) => name !== undefined);
    if (
      isLogout &&
      names.length > 0 &&
      names.every((name) => typeof name === "string" && name !== "")
    ) {
      return verified;
    }
    return new Refusal(
      "claim_mismatch",
      "The token is not a logout token with a jti, and a sub or a sid.",
    );
  }

  /**
   * Verifies a token with the provider's own verifier, which pins the algorithms and has the keys.
   */
  async #verify(token: string) {
    const jws = parseJws(token);
    return jws instanceof Refusal
      ? jws
      : this.#verifier.verifyFor(jws, [this.provider.config.clientId]);
  }

  async #read(
    client: openid.Configuration,
    tokens: openid.TokenEndpointResponse,
  ): Promise<SignedOn | Refusal> {
    const { config } = this.provider;
    let verified = await this.#verify(tokens.id_token ?? "");
    if (this.#verifier.withGroups) {
      verified = await this.#verifier.withGroups(verified, this.isListed);
    }
    if (verified instanceof Refusal) {
      return verified;
    }
    let { claims } = verified;
    // Many providers keep the ID token thin, and give the rest at their userinfo endpoint.
    const { groups, email } = claimNamesOf(config, claimDefaultsOf(config));
    const thin = [groups, email].some((name) => (readClaim(claims, name) ?? null) === null);
    if (thin && this.#verifier.userinfoAddsClaims && client.serverMetadata().userinfo_endpoint) {
      const userinfo = await openid.fetchUserInfo(client, tokens.access_token, String(claims.sub));
      claims = withUserinfo(claims, userinfo as JsonObject, email);
    }
    return { claims, refreshToken: tokens.refresh_token };
  }

  /**
   * Runs `work` with an OpenID client for the provider, and turns what it throws into a refusal.
   */
  async #withClient<T>(
    work: (client: openid.Configuration) => Promise<T | Refusal>,
  ): Promise<T | Refusal> {
    const { name, config } = this.provider;
    let metadata: JsonObject;
    try {
      metadata = await this.#verifier.discovery.metadata();
    } catch (error) {
      return new Refusal(
        "discovery_failed",
        `Discovery for "${name}" failed: ${messageOf(error)}.`,
      );
    }
    const methods = metadata.token_endpoint_auth_methods_supported;
    const byForm = Array.isArray(methods) && !methods.includes("client_secret_basic");
    const authentication = config.clientSecret
      ? (byForm ? openid.ClientSecretPost : openid.ClientSecretBasic)(config.clientSecret)
      : openid.None();
    try {
      const client = new openid.Configuration(
        metadata as openid.ServerMetadata,
        config.clientId,
        { [openid.clockTolerance]: clockSkewOf(config) },
        authentication,
      );
      // `send` applies Verdict's own rules for plain HTTP, addresses, time and size.
      openid.allowInsecureRequests(client);
      client[openid.customFetch] = async (url, { headers, body }) => {
        const reply = await send(url, config, {
          headers,
          body: body ? String(body) : undefined,
        }).catch((error) => {
          throw upstreamFailure(messageOf(error), error);
        });
        if (reply.status >= 500 || reply.status === 429) {
          throw upstreamFailure(`it answered HTTP ${reply.status}`);
        }
        return new Response(reply.body || null, {
          status: reply.status,
          headers: { "content-type": reply.headers["content-type"] ?? "" },
        });
      };
      return await work(client);
    } catch (error) {
      return refusalFor(error, name);
    }
  }
}

function refusalFor(error: unknown, provider: string): Refusal {
  // openid-client wraps what `customFetch` throws, and most of its own faults, in a vaguer error.
  const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
  if (hasCode(error, "upstream_failure") || hasCode(cause, "upstream_failure")) {
    return new Refusal(
      "provider_unavailable",
      `The provider "${provider}" is unavailable: ${messageOf(cause)}.`,
    );
  }
  if (
    error instanceof openid.AuthorizationResponseError ||
    error instanceof openid.ResponseBodyError
  ) {
    return new Refusal(
      "credential_rejected",
      `The provider "${provider}" answered ${quote(error.error_description ?? error.error)}.`,
    );
  }
  return new Refusal(
    "credential_rejected",
    `The answer of the provider "${provider}" is refused: ${shorten(messageOf(cause), 200)}.`,
  );
}
