// Real server processes for the fault tests. FAULT_ROUNDS repeats each fault, and FAULT_SEED picks
// other choices.
import { expect } from "vitest";
import { casesTenant } from "../support/cases.js";
import { clientOf, keyOf } from "../support/clients.js";
import { ENCRYPTION_KEY } from "../support/database.js";
import { serve } from "../support/process.js";
import { newSigner } from "../support/tokens.js";

export const ROUNDS = Number(process.env.FAULT_ROUNDS ?? 1);
export const SEED = Number(process.env.FAULT_SEED ?? 1);
export const signer = await newSigner("ES256");

export const eventually = (read) => expect.poll(read, { timeout: 40_000, interval: 25 });

/**
 * A function that gives whole numbers below its argument: the same ones for the same seed and
 * stream.
 */
export function seededRandom(stream) {
  let state = SEED * 7919 + stream;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

export function configFlags(provider = signer.provider()) {
  const acme = casesTenant(provider, { tokens: { algorithm: "ES256" } });
  return ["--config", JSON.stringify({ tenants: { acme } })];
}

/**
 * Without `databaseUrl` it uses the embedded database. `start` brings it back, on another port,
 * after it has ended.
 */
export async function startReplica(databaseUrl, flags = [], config = configFlags()) {
  const env = {
    VERDICT_ENCRYPTION_KEY: ENCRYPTION_KEY,
    VERDICT_PUBLIC_URL: "https://verdict.example.com",
  };
  if (databaseUrl) {
    env.VERDICT_DATABASE_URL = databaseUrl;
  }
  const replica = {
    async start() {
      const server = await serve([...config, ...flags], env);
      return Object.assign(replica, server, { api: clientOf(server.url, keyOf("gateway")) });
    },
    readiness: async () => (await (await fetch(`${replica.url}/readyz`)).json()).status,
    metric: async (sample) =>
      samplesOf(await (await fetch(`${replica.url}/metrics`)).text()).get(sample) ?? 0,
  };
  return replica.start();
}

export const startReplicas = (count, ...settings) =>
  Promise.all(Array.from({ length: count }, () => startReplica(...settings)));

export const samplesOf = (text) =>
  new Map(
    [...text.matchAll(/^([^#\n].*) (\S+)$/gm)].map(([, sample, value]) => [sample, Number(value)]),
  );
