// The same tokens, policy and questions as `authorize`, asked the way that gateways ask.
import { randomUUID } from "node:crypto";
import { grpcBody, grpcClient } from "../../dist/src/cli/loadgen/grpc-client.js";
import { CHECK, checkRequest, readCheckResponse } from "../../test/support/envoy.js";
import { http1Client, httpGet } from "../http1-client.js";
import { startVerdict, TENANT } from "../servers/verdict.js";
import { rateAtLeast } from "../targets.js";

const HOST = "app.example.com";

/** The route that is asked about comes last, behind others that share its first segments. */
export function routes(count) {
  const others = Array.from({ length: count - 1 }, (_, i) => ({
    methods: ["GET"],
    path: i % 2 ? `/service-${i}/items/{id}` : `/users/{owner}/things-${i}/{id}`,
    action: `things-${i}:read`,
  }));
  return [
    ...others,
    {
      methods: ["GET"],
      path: "/users/{owner}/cases/{id}",
      action: "cases:read",
      resource_type: "case",
    },
  ];
}

const pathOf = ({ owner, caseId }) => `/users/${owner}/cases/${caseId}`;

const headersOf = ({ user }) => ({
  authorization: `Bearer ${user.token}`,
  accept: "application/json",
  "accept-encoding": "gzip, br",
  "user-agent": "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
  "x-forwarded-for": "192.0.2.7",
  "x-forwarded-proto": "https",
  "x-request-id": randomUUID(),
});

/**
 * The reason tells a denial by policy from a refused token, and the subject exposes replies that
 * were mixed up.
 */
function fault({ allowed, user }, status, reason, subject) {
  const right = allowed
    ? status === 200 && reason === "granted" && subject === user.subject
    : status === 403 && reason === "no_grant";
  return right
    ? undefined
    : `expected ${allowed ? "a grant" : "no_grant"} for ${user.subject}, ` +
        `got ${status} ${reason} ${subject}`;
}

/** The client and the calls that ask a server the workload's questions, as Envoy would. */
export function envoyLoad(server, workload) {
  const calls = workload.questions.map((question) => ({
    body: grpcBody(
      checkRequest({
        tenant: TENANT,
        host: HOST,
        path: pathOf(question),
        headers: headersOf(question),
      }),
    ),
    check(bytes) {
      const { code, status, headers } = readCheckResponse(bytes);
      if ((code === 0) !== question.allowed) {
        return `the status code is ${code}`;
      }
      return fault(question, status, headers["x-auth-reason"], headers["x-auth-subject"]);
    },
  }));
  return { client: grpcClient({ port: server.port, path: CHECK }), calls };
}

const envoy = (count) => async (rig, workload) => {
  const server = await startVerdict(rig, workload, { routes: routes(count) });
  return { server, ...envoyLoad(server, workload) };
};

async function forward(rig, workload) {
  const server = await startVerdict(rig, workload, { routes: routes(10) });
  const calls = workload.questions.map((question) => ({
    request: httpGet(`/t/${TENANT}/gateway/forward`, {
      ...headersOf(question),
      "x-forwarded-method": "GET",
      "x-forwarded-host": HOST,
      "x-forwarded-uri": pathOf(question),
    }),
    check: ({ status, headers }) =>
      fault(question, status, headers.get("x-auth-reason"), headers.get("x-auth-subject")),
  }));
  return { server, client: http1Client({ port: server.port }), calls };
}

export const gateways = {
  name: "gateways",
  lanes: [
    {
      name: "ext-authz",
      about: "Envoy's Check over gRPC; 10 routes",
      needs: ["verdict"],
      start: envoy(10),
    },
    { name: "ext-authz-1000", about: "Envoy's Check over gRPC; 1,000 routes", start: envoy(1000) },
    {
      name: "forward-auth",
      about: "Forward auth over HTTP/1.1; 10 routes",
      needs: ["verdict"],
      start: forward,
    },
  ],
  targets: [
    rateAtLeast("ext-authz", "verdict", 0.8),
    rateAtLeast("forward-auth", "verdict", 0.8),
    rateAtLeast("ext-authz-1000", "ext-authz", 0.8),
  ],
};
