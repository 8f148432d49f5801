import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { casesTenant } from "../support/cases.js";
import { bearer } from "../support/clients.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";

const signer = await newSigner("ES256");
const tokens = [];
let cached;
let uncached;

// Loops, because only costly conditions are cached.
const RULES = [
  ["allow", "[resource.properties.owner].exists(o, o == principal.subject)"],
  ["allow", "principal.groups.exists(g, g == 'case-submitters' && resource.id == 'a')"],
  ["deny", "[context].exists(c, has(c.risk) && c.risk == 1)"],
  ["deny", "['a'].exists(t, t == resource.type && action == 'cases:read')"],
].map(([effect, when], i) => ({ name: `r${i}`, effect, scopes: ["cases:*"], when }));
const tenantWith = (rules, provider) => ({
  acme: casesTenant(signer.provider({ claims: { sub_tenant: "org" }, ...provider }), {
    rules,
    sub_tenants: { a: {} },
  }),
});

beforeAll(async () => {
  const publicUrl = "https://verdict.example.com";
  cached = await startVerdict(tenantWith(RULES), { publicUrl });
  uncached = await startVerdict(undefined, {
    publicUrl,
    databaseUrl: cached.databaseUrl,
    tokenCache: 0,
    decisionCache: 0,
  });
  for (const [sub, group] of [
    ["bob", "case-submitters"],
    ["eve", "case-reviewers"],
  ]) {
    const subjectToken = await signer.sign({ sub, groups: [group], org: "a" });
    tokens.push(
      subjectToken,
      (await cached.api.exchangeToken({ subjectToken, scopes: ["cases:read"] })).accessToken,
    );
  }
});
afterAll(() => Promise.all([cached.close(), uncached.close()]));

const word = fc.constantFrom("", "a", "b");
const checks = fc.array(
  fc.record({
    action: fc.constantFrom("cases:read", "cases:submit"),
    resource: fc.record({
      type: word,
      id: word,
      subTenant: word,
      properties: fc.constantFrom({}, { owner: "bob" }, { owner: "eve" }),
    }),
  }),
  { minLength: 12, maxLength: 12 },
);
const CONTEXTS = [{ risk: 1 }, { risk: "1" }];
const entry = fc.record({
  externalId: fc.constantFrom("bob", "eve"),
  groups: fc.subarray(["case-submitters", "case-reviewers"]),
  disabled: fc.constantFrom(false, false, true),
});
const change = fc.oneof(
  fc.record({ entries: fc.tuple(entry) }),
  fc.record({
    rules: fc.subarray(RULES, { minLength: 1 }),
    provider: fc.constantFrom({}, {}, {}, { disabled: true }, { audiences: ["x"] }),
  }),
);
const comparable = ({ decisionId: _, ...rest }) => rest;
const hits = (server, cache) =>
  server.metric(`verdict_cache_requests_total{cache="${cache}",result="hit"}`);

test("a batch equals its single checks", async () => {
  const reasons = new Set();
  const property = fc.asyncProperty(
    fc.constantFrom(...tokens),
    checks,
    fc.constantFrom(...CONTEXTS),
    async (token, list, context) => {
      const common = { credential: bearer(token), context };
      const { results } = await cached.api.batchAuthorize({ ...common, checks: list });
      const singles = await Promise.all(
        list.map((check) => cached.api.authorize({ ...common, ...check })),
      );
      expect(results.map(comparable)).toEqual(singles.map(comparable));
      for (const { reason } of results) {
        reasons.add(reason);
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 15 });
  expect([...reasons]).toEqual(expect.arrayContaining(["granted", "no_grant", "denied_by_rule"]));
});

test("cached equals uncached across policy and directory changes", async () => {
  const before = { token: await hits(cached, "token"), decision: await hits(cached, "decision") };
  // The same questions throughout, each one field away from another, so that a stale or confused
  // answer would show.
  const fields = {
    type: ["a", "b"],
    id: ["a", "b"],
    subTenant: ["a", "b"],
    properties: [{ owner: "bob" }, {}],
  };
  const list = Object.entries(fields)
    .reduce(
      (all, [name, values]) =>
        all.flatMap((rest) => values.map((value) => ({ ...rest, [name]: value }))),
      [{}],
    )
    .flatMap((resource) => ["cases:read", "cases:submit"].map((action) => ({ action, resource })));
  const property = fc.asyncProperty(change, async ({ entries, rules, provider }) => {
    const { revision } = await (entries
      ? cached.api.directorySync({ entries })
      : cached.apply(tenantWith(rules, provider)));
    for (const token of tokens) {
      for (const context of CONTEXTS) {
        const request = {
          credential: bearer(token),
          context,
          checks: [...list, ...list.slice(0, 4)],
          minRevision: revision,
        };
        const [a, b] = await Promise.all(
          [cached, uncached].map(({ api }) => api.batchAuthorize(request)),
        );
        expect(a.results.map(comparable)).toEqual(b.results.map(comparable));
      }
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 20, endOnFailure: true });
  for (const cache of ["token", "decision"]) {
    expect(await hits(cached, cache)).toBeGreaterThan(before[cache] + 50);
    expect(await hits(uncached, cache)).toBe(0);
  }
});
