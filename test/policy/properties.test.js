import { create } from "@bufbuild/protobuf";
import fc from "fast-check";
import { expect, test } from "vitest";
import { TenantConfigSchema } from "../../gen/verdict/v1/config_pb.js";
import { bareAssertion } from "../../src/identity/assertion.js";
import { Directory } from "../../src/identity/directory.js";
import { compileIdentityConfig } from "../../src/identity/identity-config.js";
import { resolveIdentity } from "../../src/identity/resolve.js";
import { entitlementOf, unconditional } from "../../src/policy/entitlement.js";
import { evaluate } from "../../src/policy/evaluate.js";
import { Grant } from "../../src/policy/grant.js";
import { compilePolicy } from "../../src/policy/policy.js";
import { includes, intersect, overlaps } from "../../src/policy/scope-pattern.js";

const WORDS = ["a", "b", "ab", "aba", "A", "", "*"];
const longer = (actions) => actions.flatMap((action) => WORDS.map((word) => `${action}:${word}`));
const ACTIONS = [...WORDS, ...longer(WORDS), ...longer(longer(WORDS))];
const segment = fc.constantFrom("a", "b", "ab", "*", "*", "a*", "*a", "a*a", "*b*", "**");
const pattern = fc.array(segment, { minLength: 1, maxLength: 3 }).map((parts) => parts.join(":"));
const patterns = fc.array(pattern, { minLength: 1, maxLength: 3 });

function covers(scope, action) {
  if (scope === "*") {
    return true;
  }
  const open = scope.endsWith(":*");
  const fixed = (open ? scope.slice(0, -2) : scope).replaceAll("*", "[^:]*");
  return new RegExp(`^${fixed}${open ? "(:.*)?" : ""}$`).test(action);
}
const anyCovers = (scopes, action) => scopes.some((scope) => covers(scope, action));
const check = (numRuns, ...property) => fc.assert(fc.property(...property), { seed: 1, numRuns });

test.each([
  ["*", "a:b:c", true],
  ["tool:*", "tool", true],
  ["tool:*", "tool:a:b", true],
  ["tool:*", "tools", false],
  ["a:*:c", "a:b:c", true],
  ["a:*:c", "a:b:b:c", false],
  ["customer_*", "customer_1", true],
  ["customer_*", "customer_1:x", false],
  ["a:b", "a:*", false],
  ["a:b", "A:b", false],
  ["a.*", "ab", false],
  ["*ab*ab*", "ab", false],
  ["a*b*b", "ab", false],
])("%s covers %s: %s", (scope, action, expected) =>
  expect(new Grant("", [scope]).covers(action)).toBe(expected),
);

test("a grant covers what a regular expression would", () => {
  check(150, patterns, (scopes) => {
    const grant = new Grant("", scopes);
    return ACTIONS.every((action) => grant.covers(action) === anyCovers(scopes, action));
  });
});

test("includes never overstates, and overlaps never understates", () => {
  check(1000, pattern, pattern, (a, b) => {
    const inB = ACTIONS.filter((action) => covers(b, action));
    const inBoth = inB.filter((action) => covers(a, action));
    expect(includes(a, a)).toBe(true);
    if (includes(a, b)) {
      expect(inBoth).toEqual(inB);
    }
    if (inBoth.length > 0) {
      expect(overlaps(a, b)).toBe(true);
    }
  });
  expect(overlaps("a:*", "b:*")).toBe(false);
});

test("a pattern's plain segment includes only itself", () =>
  expect(includes("ab:*", "axb:c")).toBe(false));

test.each([
  ["ab*", "a*", true],
  ["*ab", "*b", true],
  ["a*yz", "ab*z", true],
  ["a*", "b*", false],
  ["*a", "*b", false],
  ["a", "a:b", false],
])("%s and %s overlap, in either order: %s", (a, b, expected) => {
  expect([overlaps(a, b), overlaps(b, a)]).toEqual([expected, expected]);
});

test("an intersection covers only what both cover", () => {
  check(300, patterns, patterns, (a, b) => {
    const both = intersect(a, b);
    return ACTIONS.every(
      (action) => !anyCovers(both, action) || (anyCovers(a, action) && anyCovers(b, action)),
    );
  });
  expect(intersect(["a:*", "b"], ["a:b", "c"])).toEqual(["a:b"]);
});

const CONDITIONS = {
  "": () => true,
  false: () => false,
  "context.x == 1": ({ x }) => (x === undefined ? "error" : x === 1),
  "context.x": ({ x }) => (typeof x === "boolean" ? x : "error"),
  "'r0' in principal.roles": (_, roles) => roles.includes("r0"),
};
const NAMES = ["r0", "r1", "r2", "r3"];
const role = (i) =>
  fc.record({
    scopes: fc.array(pattern, { maxLength: 2 }),
    inherits: fc.subarray(NAMES.slice(0, i)),
  });
const rule = fc.record({
  effect: fc.constantFrom("allow", "allow", "deny"),
  roles: fc.subarray(NAMES, { maxLength: 2 }),
  scopes: patterns,
  when: fc.constantFrom(...Object.keys(CONDITIONS)),
});
const tenant = fc.record({
  authorization: fc
    .constantFrom(...Array(6).fill("default_rbac"), "none", "deny_all")
    .map((type) => ({ type })),
  roles: fc.record(Object.fromEntries(NAMES.map((name, i) => [name, role(i)]))),
  rules: fc
    .array(rule, { maxLength: 5 })
    .map((rules) => rules.map((each, i) => ({ ...each, name: `n${i}` }))),
  assignments: fc.array(
    fc.record({
      subject: fc.constantFrom("bob", "eve"),
      roles: fc.subarray(NAMES, { maxLength: 2 }),
    }),
    { maxLength: 3 },
  ),
});

function naive({ authorization, roles, rules, assignments }, action, context) {
  if (authorization.type !== "default_rbac") {
    return authorization.type === "none" ? "granted" : "deny_all";
  }
  const expand = (name) => [name, ...roles[name].inherits.flatMap(expand)];
  const held = assignments
    .filter(({ subject }) => subject === "bob")
    .flatMap((each) => each.roles.flatMap(expand));
  const results = (effect) =>
    rules
      .filter((each) => each.effect === effect && anyCovers(each.scopes, action))
      .filter((each) => each.roles.length === 0 || each.roles.some((name) => held.includes(name)))
      .map((each) => CONDITIONS[each.when](context, held));
  const denial = results("deny").find(Boolean);
  if (denial) {
    return denial === true ? "denied_by_rule" : "rule_error";
  }
  return held.some((name) => anyCovers(roles[name].scopes, action)) ||
    results("allow").includes(true)
    ? "granted"
    : "no_grant";
}

test("the engine equals a naive evaluator, and what it calls unconditional is always granted", () => {
  const seen = new Set();
  const question = fc.tuple(
    fc.constantFrom(...ACTIONS),
    fc.constantFrom({}, { x: 1 }, { x: 2 }, { x: true }),
  );
  check(400, tenant, fc.array(question, { minLength: 20, maxLength: 20 }), (plain, questions) => {
    const config = create(TenantConfigSchema, plain);
    const policy = compilePolicy(config);
    const sources = {
      policy,
      identityConfig: compileIdentityConfig(config, new Map()),
      directory: new Directory(),
    };
    const holder = resolveIdentity(
      sources,
      bareAssertion("bob", "default", "vouched", sources.identityConfig),
    );
    const offline = unconditional(policy, [holder], entitlementOf(policy, holder).held);
    for (const [action, context] of questions) {
      const { allowed, reason } = evaluate(policy, holder, { action, context, now: 0 });
      expect(reason).toBe(naive(plain, action, context));
      expect(allowed).toBe(reason === "granted");
      if (anyCovers(offline, action)) {
        expect(allowed).toBe(true);
      }
      seen.add(reason);
    }
  });
  expect(seen.size).toBe(5);
});
