import { Code, ConnectError } from "@connectrpc/connect";
import { AuthService, RefusalSchema } from "../../../gen/verdict/v1/auth_pb.js";
import { Refusal, type Stage, stageOf } from "../../platform/refusal.js";
import { Forbidden } from "../../services/token-issuer/grant-constraints.js";
import { scopesOf } from "../../services/token-issuer/issuer.js";
import type { Core } from "../core.js";
import { requesterOf } from "../guard.js";
import { type Method, tenantMethod } from "./method.js";

const CODES: Record<Stage, Code> = {
  credential: Code.Unauthenticated,
  provider: Code.Unavailable,
  identity: Code.PermissionDenied,
  decision: Code.PermissionDenied,
};

function toError(refusal: Refusal): ConnectError {
  const { message } = refusal;
  const [code, reason] =
    refusal instanceof Forbidden
      ? [Code.PermissionDenied, refusal.shownReason]
      : [CODES[stageOf(refusal.reason)], refusal.reason];
  return new ConnectError(message, code, { "x-auth-reason": reason }, [
    { desc: RefusalSchema, value: { reason, message } },
  ]);
}

/** ExchangeToken. A refusal is an error that carries its reason. */
export function exchangeMethod(core: Core): Method {
  // The token issuer checks the permission itself, so that a client that tries without it appears
  // in the audit log.
  return tenantMethod(
    core,
    AuthService.method.exchangeToken,
    { hot: true },
    async (request, tenant, call) => {
      const exchange = { ...request, audiences: request.audience ? [request.audience] : [] };
      const result = await core.issuer.exchange(tenant, exchange, requesterOf(call));
      if (result instanceof Refusal) {
        throw toError(result);
      }
      const { token, claims, identity } = result;
      return {
        accessToken: token,
        tokenType: "Bearer",
        expiresIn: claims.exp - claims.iat,
        scopes: scopesOf(claims),
        identity,
      };
    },
  );
}
