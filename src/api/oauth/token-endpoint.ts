import { Refusal } from "../../platform/refusal.js";
import { quote } from "../../platform/text.js";
import type { TokenRequest } from "../../services/token-issuer/grant-constraints.js";
import type { ExchangeRequest, Issued } from "../../services/token-issuer/issuer.js";
import type { Tenant } from "../../tenants/replica.js";
import type { Core } from "../core.js";
import { type Call, requesterOf } from "../guard.js";
import { invalidRequest, OAuthError } from "./errors.js";
import type { Form } from "./form.js";

/** The `grant_type` with which a client gets a token for itself. */
export const CLIENT_CREDENTIALS = "client_credentials";
/** The `grant_type` of a token exchange (RFC 8693). */
export const TOKEN_EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";

const TYPE = "urn:ietf:params:oauth:token-type:";
const ISSUED_TYPES = [`${TYPE}access_token`, `${TYPE}jwt`];
const TAKEN_TYPES = [...ISSUED_TYPES, `${TYPE}id_token`];

/** The token endpoint. It returns the reply's body, or throws an `OAuthError`. */
export async function grantToken(
  { issuer }: Core,
  tenant: Tenant,
  call: Call,
  form: Form,
): Promise<object> {
  const isExchange = form.get("grant_type") === TOKEN_EXCHANGE;
  let issue: () => Promise<Issued | Refusal>;
  try {
    if (isExchange) {
      const request = readExchange(form);
      issue = () => issuer.exchange(tenant, request, requesterOf(call));
    } else {
      const request = readClientCredentials(form, call);
      issue = () => issuer.clientCredentials(tenant, request, requesterOf(call));
    }
  } catch (error) {
    if (error instanceof OAuthError) {
      const grant = isExchange ? "exchange" : "clientCredentials";
      const attempt = {
        ...call,
        tenant: tenant.snapshot.tenant,
        grant,
        subjectToken: form.get("subject_token"),
      } as const;
      await issuer.recordFailure(attempt, { reason: error.reason, message: error.message });
    }
    throw error;
  }

  const result = await issue();
  if (result instanceof Refusal) {
    throw OAuthError.from(result);
  }
  const { token, claims } = result;
  return {
    access_token: token,
    token_type: "Bearer",
    expires_in: claims.exp - claims.iat,
    scope: claims.scope,
    issued_token_type: isExchange ? form.get("requested_token_type") || ISSUED_TYPES[0] : undefined,
  };
}

function readRequest(form: Form): TokenRequest {
  const ttl = form.get("ttl_seconds");
  if (!/^\d{0,9}$/.test(ttl)) {
    throw invalidRequest("ttl_seconds must be a whole number.");
  }
  return {
    scopes: form.get("scope").split(" ").filter(Boolean),
    audiences: [...form.all("audience"), ...form.all("resource")],
    taskId: form.get("task_id"),
    ttlSeconds: Number(ttl),
  };
}

function readClientCredentials(form: Form, call: Call): TokenRequest {
  const grant = form.require("grant_type");
  if (grant !== CLIENT_CREDENTIALS) {
    throw new OAuthError(
      "unsupported_grant_type",
      `The grant ${quote(grant)} is not ${CLIENT_CREDENTIALS} or ${TOKEN_EXCHANGE}.`,
    );
  }
  if (!call.client) {
    throw new OAuthError(
      "unauthorized_client",
      "The admin token is not a client.",
      "permission_denied",
    );
  }
  return readRequest(form);
}

function readExchange(form: Form): ExchangeRequest {
  const checkType = (name: string, types: string[]) => {
    if (!types.includes(form.require(name))) {
      throw invalidRequest(`${name} must be one of ${types.join(", ")}.`);
    }
  };
  const subjectToken = form.require("subject_token", "token_missing");
  checkType("subject_token_type", TAKEN_TYPES);
  if (form.get("requested_token_type")) {
    checkType("requested_token_type", ISSUED_TYPES);
  }
  const actorToken = form.get("actor_token_type")
    ? form.require("actor_token")
    : form.get("actor_token");
  if (actorToken) {
    checkType("actor_token_type", TAKEN_TYPES);
  }
  return { ...readRequest(form), subjectToken, actorToken, provider: form.get("provider") };
}
