import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { AdminService } from "../../gen/verdict/v1/admin_pb.js";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { TrustService } from "../../gen/verdict/v1/trust_pb.js";

export const ADMIN_TOKEN = "admin-token-for-tests-0123456789abcdef";

/** A client secret that is long enough, and different for each name. */
export const keyOf = (name) => `${name}-secret-`.padEnd(40, "0");

/** Every RPC of every service as a method, called with this key. */
export function clientOf(url, key) {
  const withKey = (next) => (request) => {
    if (key) {
      request.header.set("authorization", `Bearer ${key}`);
    }
    return next(request);
  };
  const transport = createConnectTransport({
    baseUrl: url,
    httpVersion: "1.1",
    interceptors: [withKey],
  });
  return {
    ...createClient(AuthService, transport),
    ...createClient(AdminService, transport),
    ...createClient(TrustService, transport),
  };
}

export const bearer = (token, provider) => ({ provider, kind: { case: "token", value: token } });
export const apiKey = (key) => ({ kind: { case: "apiKey", value: key } });
export const vouched = (id, more) => ({ kind: { case: "subject", value: { id, ...more } } });
