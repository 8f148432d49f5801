// One request, put as each kind of gateway would put it. Each gives
// `{status, headers, body, reason}`.
import { CHECK, checkRequest, readCheckResponse } from "./envoy.js";
import { framed, send } from "./raw-http.js";

export const ROUTES = [
  { path: "/health", public: true },
  { path: "/me", authenticated: true },
  { methods: ["GET"], path: "/cases/{id}", action: "cases:read" },
  { methods: ["POST"], path: "/cases", action: "cases:submit" },
  { path: "/trial", action: "cases:read", shadow: true },
];

export const withToken = (token) => ({ authorization: `Bearer ${token}` });

/**
 * Sends a gRPC body as it is. It throws unless the call succeeds, since an RPC error is not a
 * denial.
 */
export async function callCheck(url, body, metadata) {
  const reply = await send(url, {
    path: CHECK,
    headers: { "content-type": "application/grpc", ...metadata },
    body,
  });
  if (reply.headers["grpc-status"] !== "0") {
    throw new Error(`the call failed: ${JSON.stringify(reply.headers)}`);
  }
  const response = readCheckResponse(reply.body.subarray(5));
  if ((response.code === 0) !== (response.status === 200)) {
    throw new Error("the two statuses disagree");
  }
  return { ...response, reason: response.headers["x-auth-reason"] };
}

const overHttp = (describe) => async (url, request) => {
  const full = { method: "GET", host: "app.example.com", source: "192.0.2.7", ...request };
  const { endpoint, method = "GET", ...own } = describe(full);
  const path = `/t/${request.tenant}/gateway/${endpoint}`;
  // HTTP/2, because the client for HTTP/1.1 would tidy a path that is part of the URL.
  const reply = await send(url, {
    path,
    method,
    http2: ":authority" in own,
    headers: { ...request.headers, ...own },
  });
  return { ...reply, body: `${reply.body}`, reason: reply.headers["x-auth-reason"] };
};

export const GATEWAYS = {
  nginx: overHttp(({ method, path, host, source }) => ({
    endpoint: "nginx",
    "x-original-method": method,
    "x-original-uri": path,
    "x-original-host": host,
    "x-real-ip": source,
  })),
  forward: overHttp(({ method, path, host, source }) => ({
    endpoint: "forward",
    "x-forwarded-method": method,
    "x-forwarded-uri": path,
    "x-forwarded-host": host,
    "x-forwarded-for": source,
  })),
  envoyHttp: overHttp(({ method, path, host, source }) => ({
    endpoint: `envoy${path}`,
    method,
    ":authority": host,
    "x-forwarded-for": source,
  })),
  envoy: (url, request) => callCheck(url, framed(checkRequest(request))),
  envoyRaw: (url, request) => callCheck(url, framed(checkRequest({ ...request, raw: true }))),
};
