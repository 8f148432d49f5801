import type { JsonObject } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import {
  Authorization,
  type CheckRequest,
  type CheckResponse,
  type HeaderValueOption,
  type HttpRequest,
} from "../../../gen/envoy/service/auth/v3/external_auth_pb.js";
import { andThen } from "../../platform/async.js";
import { own } from "../../platform/json.js";
import type { Core } from "../core.js";
import type { RequestInfo } from "../guard.js";
import { type Headers, header, requestIdOf } from "../headers.js";
import { type Method, openMethod } from "../rpc/method.js";
import { canonicalAddress, clientAddress } from "./client-address.js";
import {
  type Gatekeeper,
  type GatewayDecision,
  type GatewayRequest,
  refusalBody,
} from "./gatekeeper.js";
import { type IdentityHeaders, identityHeaders, strayHeaders } from "./identity-headers.js";
import { quickCheck } from "./quick-check.js";

const OVERWRITE_OR_ADD = 2;
const CODES: Record<number, Code> = { 401: Code.Unauthenticated, 503: Code.Unavailable };

/** Envoy's external authorization call, `Check`. */
export function envoyMethod(core: Core, gatekeeper: Gatekeeper): Method {
  const options = {
    hot: true,
    quick: quickCheck,
    // An RPC error would let the request through wherever `failure_mode_allow` is on.
    answerFailure: (cause: unknown, { requestId }: RequestInfo) =>
      denial(gatekeeper.failure(cause, requestId), requestId),
  };
  return openMethod(core, Authorization.method.check, options, (request, requestInfo) => {
    const checked = readCheck(request, requestInfo);
    return andThen(gatekeeper.check(checked), (decision) =>
      decision.status === 200 ? approval(decision, checked) : denial(decision, checked.requestId),
    );
  });
}

function readCheck({ attributes }: CheckRequest, requestInfo: RequestInfo): GatewayRequest {
  const http = attributes?.request?.http;
  const headers = headersOf(http);
  const path = http?.path ?? "";
  const peer = attributes?.source?.address?.socketAddress?.address ?? "";
  return {
    // The tenant comes from Envoy's configuration, and never from the client's own headers.
    tenant:
      own(attributes?.contextExtensions ?? {}, "tenant") ||
      header(requestInfo.headers, "x-verdict-tenant") ||
      "default",
    requestId: headers["x-request-id"] ? requestIdOf(headers) : requestInfo.requestId,
    method: http?.method ?? "",
    host: http?.host ?? "",
    target: /[^ -~]/.test(path) ? Buffer.from(path).toString("latin1") : path,
    headers,
    addresses: endingWith(peer, header(headers, "x-forwarded-for")),
  };
}

/**
 * The forwarded addresses, ending with the peer that opened the connection. Envoy has added the
 * peer itself only if `use_remote_address` is on.
 */
function endingWith(peer: string, forwardedFor: string): string {
  if (forwardedFor === "") {
    return peer;
  }
  const last = clientAddress(forwardedFor, 0);
  const isListed = last !== undefined && last === canonicalAddress(peer);
  return isListed ? forwardedFor : `${forwardedFor},${peer}`;
}

function headersOf(http: HttpRequest | undefined): Headers {
  if (!http?.headerMap?.headers.length) {
    return http?.headers ?? {};
  }
  const headers: Record<string, string> = Object.create(null);
  for (const { key, value, rawValue } of http.headerMap.headers) {
    const name = key.toLowerCase();
    const text =
      value ||
      Buffer.from(rawValue.buffer, rawValue.byteOffset, rawValue.length).toString("latin1");
    headers[name] =
      name in headers ? `${headers[name]}${name === "cookie" ? "; " : ","}${text}` : text;
  }
  return headers;
}

const NO_BYTES = new Uint8Array();

function option(key: string, value: string): HeaderValueOption {
  return {
    $typeName: "envoy.service.auth.v3.HeaderValueOption",
    header: { $typeName: "envoy.service.auth.v3.HeaderValue", key, value, rawValue: NO_BYTES },
    appendAction: OVERWRITE_OR_ADD,
  };
}

function metadataOf({ reason, identity, decisionId = "" }: GatewayDecision): JsonObject {
  if (!identity) {
    return { reason, decision_id: decisionId };
  }
  const { subject, realm, email, roles, subTenant } = identity;
  return { reason, decision_id: decisionId, subject, realm, email, roles, sub_tenant: subTenant };
}

const grants = new WeakMap<IdentityHeaders, HeaderValueOption[]>();

/**
 * The headers that an allowed request gets. They are the same for all of an identity's grants, so
 * the list is kept and frozen, which lets the codec reuse its encoded bytes.
 */
function approvalHeaders({ identity, reason }: GatewayDecision): HeaderValueOption[] {
  const values = identityHeaders(identity);
  const kept = reason === "granted" && grants.get(values);
  if (kept) {
    return kept;
  }
  const headers = Object.entries(values).map(([name, value]) => option(name, value));
  headers.push(option("x-auth-reason", reason));
  if (reason === "granted") {
    grants.set(values, Object.freeze(headers) as HeaderValueOption[]);
  }
  return headers;
}

function approval(decision: GatewayDecision, request: GatewayRequest): CheckResponse {
  return {
    $typeName: "envoy.service.auth.v3.CheckResponse",
    status: { $typeName: "envoy.service.auth.v3.Status", code: 0, message: "" },
    httpResponse: {
      case: "okResponse",
      value: {
        $typeName: "envoy.service.auth.v3.OkHttpResponse",
        headers: approvalHeaders(decision),
        headersToRemove: strayHeaders(Object.keys(request.headers)),
        queryParametersToRemove: decision.tokenParameter ? [decision.tokenParameter] : [],
      },
    },
    dynamicMetadata: metadataOf(decision),
  };
}

function denial(decision: GatewayDecision, requestId: string): CheckResponse {
  const headers = [
    option("content-type", "application/json"),
    option("x-auth-reason", decision.reason),
  ];
  if (decision.login) {
    headers.push(option("location", decision.login));
  }
  if (decision.challenge) {
    headers.push(option("www-authenticate", decision.challenge));
  }
  return {
    $typeName: "envoy.service.auth.v3.CheckResponse",
    status: {
      $typeName: "envoy.service.auth.v3.Status",
      code: CODES[decision.status] ?? Code.PermissionDenied,
      message: decision.reason,
    },
    httpResponse: {
      case: "deniedResponse",
      value: {
        $typeName: "envoy.service.auth.v3.DeniedHttpResponse",
        status: {
          $typeName: "envoy.service.auth.v3.HttpStatus",
          code: decision.login ? 302 : decision.status,
        },
        headers,
        body: refusalBody(decision, requestId),
      },
    },
    dynamicMetadata: metadataOf(decision),
  };
}
