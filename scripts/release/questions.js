// What a release is asked about its own data. Its answers are stored, and every later build must give them too.
import { ask, form, rpc, scim } from "../../test/release/fixture.js";
import { secretOf } from "./tenants.js";

/** Requests by name. `writtenAt` ends the audit listing, so that it leaves out what the asking adds. */
function listings({ document, samlPost, consoleCookie }, writtenAt) {
  const requests = {};
  for (const tenant of Object.keys(JSON.parse(document).tenants)) {
    requests[`configuration of ${tenant}`] = rpc("AdminService/GetConfig", { tenant });
    const page = { tenant, pageSize: 1000, until: writtenAt };
    requests[`audit log of ${tenant}`] = rpc("AdminService/ListAuditEvents", page);
  }
  const tenant = "acme";
  const fromConsole = {
    cookie: consoleCookie,
    "content-type": "application/json",
    "x-verdict-console": "1",
    "sec-fetch-site": "same-origin",
  };
  return {
    ...requests,
    tenants: rpc("AdminService/ListTenants", {}),
    clients: rpc("AdminService/ListClients", { tenant }),
    activity: rpc("AdminService/GetActivity", { tenant }),
    "directory entries": rpc("AuthService/ListDirectoryEntries", { tenant }),
    "directory status": rpc("AuthService/GetDirectoryStatus", { tenant }),
    "trust cards": rpc("TrustService/ListTrustCards", { tenant }),
    "RS256 keys": { path: "/t/acme/.well-known/jwks.json" },
    "ES256 keys": { path: "/t/globex/.well-known/jwks.json" },
    "SCIM users": scim("GET", "/Users"),
    "SCIM groups": scim("GET", "/Groups"),
    "SCIM look-up": scim(
      "GET",
      `/Users?${new URLSearchParams({ filter: 'userName eq "hal@example.com"' })}`,
    ),
    "console cookie": { ...rpc("AdminService/ListTenants", {}), headers: fromConsole },
    "SAML assertion, a second time": samlPost,
  };
}

/** Requests by name, one for each way in that takes the credential. */
function waysIn({ tenant, credential, taskId }) {
  const common = { tenant, credential, taskId };
  const checks = [
    { action: "cases:read", resource: { properties: { owner: "sue@example.com" } } },
    { action: "cases:read", resource: { subTenant: "south" } },
    { action: "cases:review", resource: { id: "sealed-1" } },
    { action: "cases:export" },
  ];
  const requests = {
    Authorize: rpc("AuthService/Authorize", { ...common, action: "cases:read" }),
    BatchAuthorize: rpc("AuthService/BatchAuthorize", { ...common, checks }),
    ResolveIdentity: rpc("AuthService/ResolveIdentity", common),
  };
  const { token } = credential;
  if (token) {
    requests.ValidateToken = rpc("AuthService/ValidateToken", { tenant, token, taskId });
  }
  if (token && tenant === "acme") {
    requests.introspection = form(
      "/t/acme/oauth/introspect",
      { token },
      { "x-api-key": secretOf("gateway") },
    );
    const forwarded = { "x-forwarded-method": "GET", "x-forwarded-uri": "/cases/7" };
    requests.gateway = {
      path: "/t/acme/gateway/forward",
      headers: { ...forwarded, authorization: `Bearer ${token}` },
    };
  }
  return requests;
}

/** Each is `{name, request, answer}`. It fails when the release does not answer as the history meant. */
export async function recordAnswers(url, history, writtenAt) {
  const exchanges = [];
  const record = async (name, request) => {
    const answer = await ask(url, request);
    exchanges.push({ name, request, answer });
    return answer;
  };

  const surprises = [];
  for (const [name, request] of Object.entries(listings(history, writtenAt))) {
    const { status, headers } = await record(name, request);
    const isRight =
      request === history.samlPost
        ? headers["x-auth-reason"] === "assertion_replayed"
        : status === 200;
    if (!isRight) {
      surprises.push(`${name}: status ${status}`);
    }
  }
  for (const [name, noted] of Object.entries(history.credentials)) {
    for (const [way, request] of Object.entries(waysIn(noted))) {
      const { body } = await record(`${name}: ${way}`, request);
      if (way === "Authorize" && body.reason !== noted.reason) {
        surprises.push(`${name}: ${body.reason}, not ${noted.reason}`);
      }
    }
  }
  if (surprises.length > 0) {
    throw new Error(
      `The release answers otherwise than its history means:\n${surprises.join("\n")}`,
    );
  }
  return exchanges;
}
