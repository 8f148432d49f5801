import { Hono } from "hono";
import { tokenSettings } from "../../authn/issued-tokens/settings.js";
import { isName } from "../../platform/text.js";
import type { Tenant } from "../../tenants/replica.js";
import type { Core } from "../core.js";
import { httpFailure } from "../failures.js";
import type { Call } from "../guard.js";
import { type HttpContext, type HttpEnv, minRevisionOf, tenantOf } from "../http.js";
import { ClientAuthenticator } from "./client-auth.js";
import { NO_STORE, OAuthError } from "./errors.js";
import { Form } from "./form.js";
import { CLIENT_CREDENTIALS, grantToken, TOKEN_EXCHANGE } from "./token-endpoint.js";
import { introspect, revoke } from "./token-status.js";

const AUTH_METHODS = ["client_secret_basic", "client_secret_post"];
const CACHED = { "cache-control": "public, max-age=60" };

/** The OAuth endpoints, with their metadata and keys. */
export function oauthRoutes(core: Core): Hono<HttpEnv> {
  const clients = new ClientAuthenticator(core);

  const endpoint =
    (handle: (core: Core, tenant: Tenant, call: Call, form: Form) => Promise<Response>) =>
    async (c: HttpContext) => {
      const id = c.req.param("tenant") ?? "";
      try {
        if (c.req.method !== "POST") {
          throw new OAuthError("invalid_request", "Use POST.", "invalid_request", 405);
        }
        const form = await Form.read(c);
        let tenant = await tenantOf(core, c);
        let call = await clients.authenticate(c, form, tenant);
        if (minRevisionOf(c) > 0n) {
          tenant = await core.guard.tenant(call, { tenant: id, minRevision: minRevisionOf(c) });
          call = core.guard.require(call);
        }
        return await handle(core, tenant, call, form);
      } catch (cause) {
        return (cause instanceof OAuthError ? cause : asOAuthError(core, c, cause)).toResponse(
          isName(id) ? id : "verdict",
        );
      }
    };

  const metadata = async (c: HttpContext) => {
    const { issuer, config } = (await tenantOf(core, c)).snapshot;
    const document = {
      issuer,
      token_endpoint: `${issuer}/oauth/token`,
      introspection_endpoint: `${issuer}/oauth/introspect`,
      revocation_endpoint: `${issuer}/oauth/revoke`,
      jwks_uri: `${issuer}/.well-known/jwks.json`,
      grant_types_supported: [CLIENT_CREDENTIALS, TOKEN_EXCHANGE],
      token_endpoint_auth_methods_supported: AUTH_METHODS,
      introspection_endpoint_auth_methods_supported: AUTH_METHODS,
      revocation_endpoint_auth_methods_supported: AUTH_METHODS,
      // There is no authorization endpoint and no ID token, but libraries that only want the keys
      // insist on these.
      response_types_supported: ["none"],
      subject_types_supported: ["public"],
      id_token_signing_alg_values_supported: [tokenSettings(config).algorithm],
    };
    return c.json(document, 200, CACHED);
  };

  const app = new Hono<HttpEnv>();
  for (const name of ["oauth-authorization-server", "openid-configuration"]) {
    app
      .get(`/.well-known/${name}/t/:tenant`, metadata)
      .get(`/t/:tenant/.well-known/${name}`, metadata);
  }
  return app
    .get("/t/:tenant/.well-known/jwks.json", async (c) => {
      const tenant = await tenantOf(core, c);
      // Make sure that there is a key. A verifier would cache an empty set, and then refuse the
      // first token.
      await core.signers.keyOf(tenant);
      return c.json(tenant.snapshot.keyring.jwks, 200, CACHED);
    })
    .all(
      "/t/:tenant/oauth/token",
      endpoint(async (...request) =>
        Response.json(await grantToken(...request), { headers: NO_STORE }),
      ),
    )
    .all("/t/:tenant/oauth/introspect", endpoint(introspect))
    .all("/t/:tenant/oauth/revoke", endpoint(revoke));
}

function asOAuthError({ log }: Core, c: HttpContext, cause: unknown): OAuthError {
  const { status, code, message } = httpFailure(cause, log, c.var.requestId);
  const errors: Record<string, string> = {
    unavailable: "temporarily_unavailable",
    internal: "server_error",
    unauthenticated: "invalid_client",
  };
  return new OAuthError(errors[code] ?? "invalid_request", message, code, status);
}
