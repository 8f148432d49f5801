// The work of the lane `verdict`, with one thing changed.
import { decisionClient } from "../../dist/src/cli/loadgen/decision-calls.js";
import { addTenants, OWN_CASES, ROLES, startVerdict } from "../servers/verdict.js";
import { authorizeCall } from "../servers/verdict-calls.js";
import { everyDecisionLogged, rateAtLeast, rateRatio } from "../targets.js";
import { verdict } from "./starts.js";

const RULES = 10_000;
const TENANTS = 1000;
const needs = ["verdict"];

/**
 * Half of the added rules are about the action that is asked, and half are for a role that the
 * callers hold.
 */
function largePolicy() {
  const names = Array.from({ length: RULES }, (_, i) => `team-${i}`);
  const roles = Object.fromEntries(names.map((name) => [name, { scopes: [`${name}:read`] }]));
  const rules = names.map((name, i) => ({
    name,
    effect: "allow",
    ...(i % 2
      ? { roles: [name], scopes: ["cases:read"] }
      : { roles: ["submitter"], scopes: [`${name}:write`] }),
    when: `resource.properties.team == "${name}"`,
  }));
  return { roles: { ...roles, ...ROLES }, rules: [...rules, OWN_CASES] };
}

/**
 * A client's key is good for one tenant, so this lane calls with the admin token, which is checked
 * the same way.
 */
async function manyTenants(rig, workload) {
  const tenants = Array.from({ length: TENANTS }, (_, i) => `tenant-${i}`);
  const server = await startVerdict(rig, workload);
  await addTenants(server, workload, tenants);
  const calls = workload.questions.map((question) =>
    authorizeCall({ ...question, tenant: tenants[question.user.index % TENANTS] }),
  );
  return { server, client: decisionClient(server.port, server.adminToken), calls };
}

export const size = {
  name: "size",
  lanes: [
    {
      name: "many-rules",
      about: "10,000 roles and 10,000 rules",
      needs,
      start: (...given) => verdict({ settings: largePolicy() })(...given),
    },
    {
      name: "many-tenants",
      about: "1,000 tenants, with ten tokens each",
      needs,
      start: manyTenants,
    },
  ],
  targets: [rateAtLeast("many-rules", "verdict", 0.9), rateAtLeast("many-tenants", "verdict", 0.9)],
};

export const logging = {
  name: "logging",
  lanes: [
    {
      name: "log-all",
      about: "Every decision logged",
      needs,
      countsRows: true,
      start: verdict({ settings: { decision_log: "all" } }),
    },
  ],
  targets: [rateAtLeast("log-all", "verdict", 0.7), ...everyDecisionLogged("log-all")],
};

/** The same answers as the simple rule gives, after a regular expression and a loop. */
const COSTLY = [
  'resource.id.matches("^case-[0-9]{10}$")',
  '["svc-", "bot-", "ext-", "user-"].exists(prefix, resource.properties.owner.startsWith(prefix))',
  OWN_CASES.when,
].join(" && ");
const settings = { rules: [{ ...OWN_CASES, when: COSTLY }] };
const flags = ["--decision-cache", "0"];

export const cache = {
  name: "cache",
  lanes: [
    {
      name: "simple-uncached",
      about: "The simple rule; decision cache off",
      needs,
      start: verdict({ flags }),
    },
    {
      name: "costly-cached",
      about: "A costly rule; questions seen before",
      start: verdict({ settings }),
    },
    {
      name: "costly-uncached",
      about: "A costly rule; decision cache off",
      start: verdict({ settings, flags }),
    },
  ],
  targets: [rateRatio("verdict", "simple-uncached"), rateRatio("costly-cached", "costly-uncached")],
};
