// One server for a test file, and a tenant of its own for each test.
import { afterAll, afterEach, beforeAll, vi } from "vitest";
import { casesTenant } from "./cases.js";
import { bearer, keyOf } from "./clients.js";
import { startVerdict } from "./server.js";
import { newSigner } from "./tokens.js";

export const signer = await newSigner();

/** Stops the clock, `seconds` from now. Timers run as usual. */
export function moveClock(seconds = 0) {
  vi.setSystemTime((Math.floor(Date.now() / 1000) + seconds) * 1000);
}

/**
 * Returns a maker of case-management tenants. `more` replaces the tenant's keys, and `provider`
 * those of `corp`.
 */
export function useTenants() {
  let server;
  let count = 0;
  beforeAll(async () => {
    server = await startVerdict(undefined, { maxStaleness: 1e6 });
  });
  afterEach(() => vi.useRealTimers());
  afterAll(() => server.close());

  return async (more, provider) => {
    const id = `t${++count}`;
    const api = server.as(keyOf(id));
    const configure = (keys, fields) =>
      server.apply({ [id]: casesTenant(signer.provider(fields), keys, id) });
    await configure(more, provider);
    // Someone is given as claims to sign, a token, or a credential.
    const tokenOf = (who) => (typeof who === "string" ? who : signer.sign(who));
    const credentialOf = async (who) => (who.kind?.case ? who : bearer(await tokenOf(who)));
    const authorize = async (who, action, rest) =>
      api.authorize({ credential: await credentialOf(who), action, ...rest });
    return {
      id,
      server,
      api,
      configure,
      authorize,
      reason: async (...question) => (await authorize(...question)).reason,
      /** "valid", or the reason. */
      async validate(who, rest) {
        const { valid, reason } = await api.validateToken({ token: await tokenOf(who), ...rest });
        return valid ? "valid" : reason;
      },
      /** The identity, or the reason. */
      async resolve(who) {
        const { identity, reason } = await api.resolveIdentity({
          credential: await credentialOf(who),
        });
        return identity ?? reason;
      },
      exchange: async (who, rest) =>
        api.exchangeToken({ subjectToken: await tokenOf(who), ...rest }),
      sync: (entries, rest) => api.directorySync({ entries, ...rest }),
      events: async (type) => (await api.listAuditEvents({ type })).events,
    };
  };
}
