// Two replicas for a test file, and a tenant of its own for each test.
import { afterAll, afterEach, beforeAll, vi } from "vitest";
import { casesTenant } from "./cases.js";
import { keyOf } from "./clients.js";
import { startVerdict } from "./server.js";
import { signer } from "./tenants.js";

export const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
export const JWT = "urn:ietf:params:oauth:token-type:jwt";
export const ada = { sub: "ada@example.com" };

export const basic = (id, secret) => ({ authorization: `Basic ${btoa(`${id}:${secret}`)}` });

/** "ok", or the reason of a failed RPC, or else its code. */
export const outcome = (call) =>
  call.then(
    () => "ok",
    (error) => error.metadata.get("x-auth-reason") ?? error.code,
  );

/** One tenant as one server shows it. Its client has the tenant's name, and every permission. */
export function tenantAt(server, id) {
  const api = server.as(keyOf(id));
  const issuer = `${server.url}/t/${id}`;
  const tokenOf = (who) => (typeof who === "string" ? who : signer.sign(who));
  const post = async (path, form, headers = basic(id, keyOf(id))) => {
    const response = await fetch(`${issuer}/oauth/${path}`, {
      method: "POST",
      headers,
      body: new URLSearchParams(form),
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, ...(text && JSON.parse(text)) };
  };
  return {
    id,
    server,
    api,
    issuer,
    post,
    configure: (more, provider = signer.provider()) => {
      const tenant = casesTenant(provider, {}, id);
      return server.apply({
        [id]: { ...tenant, ...more, clients: { ...tenant.clients, ...more?.clients } },
      });
    },
    grant: (client, secret, form) =>
      post("token", { grant_type: "client_credentials", ...form }, basic(client, secret)),
    issue: async (who = ada, rest = {}) =>
      (await api.exchangeToken({ subjectToken: await tokenOf(who), ...rest })).accessToken,
    /** "valid", or the reason. */
    async check(token, rest) {
      const { valid, reason } = await api.validateToken({ token, ...rest });
      return valid ? "valid" : reason;
    },
    kids: async () =>
      (await (await fetch(`${issuer}/.well-known/jwks.json`)).json()).keys.map(({ kid }) => kid),
    events: async (type) => (await api.listAuditEvents({ type })).events,
    catchUp: () => server.core.replica.catchUp(id),
    /** Does now what the server does for its keys each second. */
    async maintainKeys() {
      await server.core.replica.catchUp(id);
      await server.core.signers.maintain(await server.core.replica.tenant(id, 0));
    },
  };
}

export function useReplicas() {
  const servers = [];
  let count = 0;
  const join = () =>
    startVerdict(undefined, {
      maxStaleness: 1e8,
      databaseUrl: servers[0]?.databaseUrl,
      publicUrl: servers[0]?.url,
    });
  beforeAll(async () => {
    servers.push(await join());
    servers.push(await join());
  });
  afterEach(() => vi.useRealTimers());
  afterAll(() => Promise.all(servers.map((server) => server.close())));

  return async (more, provider) => {
    const id = `t${++count}`;
    const [t, other] = servers.map((server) => tenantAt(server, id));
    await t.configure(more, provider);
    await other.catchUp();
    /** Runs `work` on a replica that starts now, and stops it. */
    const onNewReplica = async (work) => {
      const server = await join();
      return work(tenantAt(server, id)).finally(server.close);
    };
    return { ...t, other, onNewReplica };
  };
}

/**
 * Runs `change` while three loops make `call`, each for ten more calls afterwards. It fails if any
 * call does.
 */
export async function underSteadyCalls(call, change) {
  let done = false;
  const loop = async () => {
    for (let after = 0; after < 10; after += Number(done)) {
      await call();
    }
  };
  await Promise.all([
    loop(),
    loop(),
    loop(),
    change().finally(() => {
      done = true;
    }),
  ]);
}
