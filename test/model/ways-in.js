// Every way to ask Verdict about a credential. To add one, add an entry:
//
//   takes    the kinds of credential that it can carry
//   answers  `decision` (may they do this?), `identity` (is this credential good?) or `exchange`
//   ask      (tenant, credential, question) to `{allowed, reason}`; a way that gives no reason
//            leaves it out
import { fromJson } from "@bufbuild/protobuf";
import { AuthorizeRequestSchema } from "../../gen/verdict/v1/auth_pb.js";
import { ADMIN_TOKEN } from "../support/clients.js";
import { CHECK, checkRequest, readCheckResponse } from "../support/envoy.js";
import { framed } from "../support/raw-http.js";
import { bodyOf, pathOf } from "./tenant.js";
import { QUESTIONS } from "./universe.js";

const GRPC_PREFIX = 5;

export const TOKENS = ["providerToken", "clientToken", "exchanged"];
const IN_RPCS = [...TOKENS, "apiKey", "vouched"];
const IN_HEADERS = [...TOKENS, "apiKey", "session"];

function credentialOf({ kind, subject, value }) {
  if (kind === "vouched") {
    return { subject: { id: subject } };
  }
  return kind === "apiKey" ? { apiKey: value } : { token: value };
}

function headersOf({ kind, value }) {
  if (kind === "session") {
    return { cookie: value };
  }
  return kind === "apiKey" ? { "x-api-key": value } : { authorization: `Bearer ${value}` };
}

const checkOf = ({ action, id, subTenant = "" }) => ({
  action,
  resource: { type: "thing", id, subTenant },
});
const requestOf = (credential, question) => ({
  credential: credentialOf(credential),
  ...checkOf(question),
});
const messageOf = (tenant, ...asked) =>
  fromJson(AuthorizeRequestSchema, { tenant: tenant.id, ...requestOf(...asked) });
const decisionOf = ({ allowed = false, reason }) => ({ allowed, reason });
const issued = ({ token, reason }) => ({ allowed: token !== undefined, reason });

async function batchAuthorize(tenant, credential, questions) {
  const request = { credential: credentialOf(credential), checks: questions.map(checkOf) };
  return (await tenant.auth("BatchAuthorize", request)).results.map(decisionOf);
}

function evaluationOf(credential, { action, id, subTenant }) {
  const vouched = { type: "user", id: credential.subject };
  return {
    subject: credential.kind === "vouched" ? vouched : { type: "token", id: credential.value },
    action: { name: action },
    resource: { type: "thing", id, properties: { sub_tenant: subTenant } },
  };
}

const evaluated = ({ decision, context }) => ({ allowed: decision, reason: context.reason });

/**
 * `describe(path)` gives the endpoint, and the headers in which this gateway reports a request for
 * that path.
 */
const httpGateway = (describe) => ({
  takes: IN_HEADERS,
  answers: "decision",
  async ask(tenant, credential, question) {
    const [endpoint, reported] = describe(pathOf(question));
    const path = `/t/${tenant.id}/gateway/${endpoint}`;
    const { status, headers } = await tenant.send("GET", path, {
      ...reported,
      ...headersOf(credential),
    });
    return { allowed: status === 200, reason: headers["x-auth-reason"] };
  },
});

const rpcDecision = (call) => ({
  takes: IN_RPCS,
  answers: "decision",
  ask: async (...asked) => decisionOf(await call(...asked)),
});

export const WAYS_IN = {
  "Authorize over gRPC": rpcDecision((tenant, ...asked) =>
    tenant.grpc.authorize(messageOf(tenant, ...asked)),
  ),
  // The fast lane leaves gRPC-Web to the ordinary handlers.
  "Authorize over gRPC-Web": rpcDecision((tenant, ...asked) =>
    tenant.grpcWeb.authorize(messageOf(tenant, ...asked), {
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
    }),
  ),
  "Authorize over Connect": rpcDecision((tenant, ...asked) =>
    tenant.auth("Authorize", requestOf(...asked)),
  ),
  BatchAuthorize: rpcDecision(
    async (tenant, credential, question) =>
      (await batchAuthorize(tenant, credential, [question]))[0],
  ),
  Explain: rpcDecision(
    async (tenant, ...asked) => (await tenant.admin("Explain", requestOf(...asked))).decision,
  ),
  ValidateToken: {
    takes: TOKENS,
    answers: "identity",
    async ask(tenant, { value }) {
      const { valid = false, reason } = await tenant.auth("ValidateToken", { token: value });
      return { allowed: valid, reason };
    },
  },
  ResolveIdentity: {
    takes: IN_RPCS,
    answers: "identity",
    async ask(tenant, credential) {
      const { identity, reason } = await tenant.auth("ResolveIdentity", {
        credential: credentialOf(credential),
      });
      return { allowed: identity !== undefined, reason };
    },
  },
  ExchangeToken: {
    takes: TOKENS,
    answers: "exchange",
    ask: async (tenant, { value }) => issued(await tenant.exchangeByRpc({ subjectToken: value })),
  },
  "/oauth/token, to exchange": {
    takes: TOKENS,
    answers: "exchange",
    ask: async (tenant, { value }) => issued(await tenant.exchangeByOAuth({ subjectToken: value })),
  },
  "/oauth/token, for a client": {
    takes: ["apiKey"],
    answers: "identity",
    async ask(tenant, { subject, value }) {
      const { token } = await tenant.oauthToken(
        { grant_type: "client_credentials" },
        subject,
        value,
      );
      return { allowed: token !== undefined };
    },
  },
  "/oauth/introspect": {
    takes: TOKENS,
    answers: "identity",
    ask: async (tenant, { value }) => ({
      allowed: bodyOf(await tenant.oauth("introspect", { token: value })).active,
    }),
  },
  "AuthZEN evaluation": {
    takes: [...TOKENS, "vouched"],
    answers: "decision",
    ask: async (tenant, ...asked) =>
      evaluated(bodyOf(await tenant.json("POST", "/access/v1/evaluation", evaluationOf(...asked)))),
  },
  "AuthZEN evaluations": {
    takes: [...TOKENS, "vouched"],
    answers: "decision",
    async ask(tenant, credential, question) {
      const evaluations = [QUESTIONS[0], question].map((each) => evaluationOf(credential, each));
      return evaluated(
        bodyOf(await tenant.json("POST", "/access/v1/evaluations", { evaluations })).evaluations[1],
      );
    },
  },
  nginx: httpGateway((path) => ["nginx", { "x-original-method": "GET", "x-original-uri": path }]),
  forward: httpGateway((path) => [
    "forward",
    { "x-forwarded-method": "GET", "x-forwarded-uri": path },
  ]),
  "Envoy over HTTP": httpGateway((path) => [`envoy${path}`, {}]),
  "Envoy over gRPC": {
    takes: IN_HEADERS,
    answers: "decision",
    async ask(tenant, credential, question) {
      const request = checkRequest({
        tenant: tenant.id,
        path: pathOf(question),
        headers: headersOf(credential),
      });
      const { bytes } = await tenant.send(
        "POST",
        CHECK,
        { "content-type": "application/grpc" },
        framed(request),
      );
      const { code, headers } = readCheckResponse(bytes.subarray(GRPC_PREFIX));
      // A failed call has no message, which would read as the code for success.
      return {
        allowed: bytes.length > 0 && code === 0,
        reason: headers["x-auth-reason"] ?? "a failed call",
      };
    },
  },
  "/session": {
    takes: ["session"],
    answers: "identity",
    async ask(tenant, credential) {
      const { status, text } = await tenant.send(
        "GET",
        `/t/${tenant.id}/session`,
        headersOf(credential),
      );
      return { allowed: status === 200, reason: JSON.parse(text).reason };
    },
  },
};

/**
 * The answers to all of `QUESTIONS` by the cheapest way that takes this credential, and the name of
 * that way.
 */
export async function askEverything(tenant, credential) {
  if (credential.kind !== "session") {
    return { way: "BatchAuthorize", answers: await batchAuthorize(tenant, credential, QUESTIONS) };
  }
  const answers = QUESTIONS.map((question) => WAYS_IN.nginx.ask(tenant, credential, question));
  return { way: "nginx", answers: await Promise.all(answers) };
}
