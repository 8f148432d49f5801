import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { checkConfig } from "../../src/config/check.js";
import { loadConfig, parseConfig } from "../../src/config/load.js";
import { lines } from "../policy/conditions/run.js";
import { keyOf } from "../support/clients.js";

const corp = {
  type: "oidc",
  issuer: "https://login.example.com",
  audiences: ["a"],
  realm: "staff",
};
const BASE = {
  authorization: { type: "default_rbac" },
  providers: { corp },
  sub_tenants: { north: {} },
  roles: { editor: { scopes: ["docs:read", "docs:write", "files:*"] } },
  clients: { app: { secret: keyOf("app") } },
};

const warningsOf = (more) =>
  checkConfig(parseConfig(JSON.stringify({ tenants: { t: { ...BASE, ...more } } }), "f"));
const deny = (more) => ({ rules: [{ name: "r", effect: "deny", scopes: ["docs:*"], ...more }] });
const only = (words) => [expect.stringContaining(words)];

describe("a condition", () => {
  test.each([
    ['principal.roles == "editor"', 'principal.roles (list) is never equal to "editor" (string)'],
    ['principal.groups != "staff"', "principal.groups (list) is never equal"],
    ['now == "2030-01-01"', "now (timestamp) is never equal"],
    ["now == context.deadline", "context.deadline (JSON value)"],
    ["principal.email == null", "never equal to a value of type null"],
    ["resource.id == 17", "resource.id (string) is never equal to 17 (int)"],
    ["1 in principal.groups", "never equal to a member of principal.groups"],
    ["principal.groups in ['a']", "principal.groups (list) is never equal"],
    ['"editr" in principal.roles', 'there is no such role; did you mean "editor"?'],
    ['principal.roles.exists(r, r == "editr")', "no such role"],
    ['sets.intersects(principal.roles, ["editor", "editr"])', "no such role"],
    ['cel.bind(p, principal, "editr" in p["roles"])', "no such role"],
    ['"files:read" in principal.scopes', "nothing gives that scope"],
    [
      'principal.kind == "users"',
      'principal.kind is never "users": there is no such kind; did you mean "user"?',
    ],
    ['"User" != principal.kind', 'never "User"'],
    ['principal.kind in ["user", "robot"]', 'never "robot"'],
    ['principal.trust == "high"', "level of trust"],
    ['principal.auth_method == "saml"', "no provider has that type"],
    ['principal.provider == "crop"', 'did you mean "corp"?'],
    ['principal.realm == "staf"', 'did you mean "staff"?'],
    ['principal.sub_tenant == "south"', "not in sub_tenants"],
    ['action == "files:read"', "the rule's scopes leave it out"],
    ['action.startsWith("doc:")', "the rule's scopes leave it out"],
    ['principal.email.endsWith("@Example.com")', "an address is lower-cased"],
    ['resource.id.lowerAscii() == "Draft"', "it has no capitals"],
    ['resource.id.upperAscii().contains("draft")', "it has no small letters"],
    ['principal["emial"] == ""', 'did you mean "email"?'],
    ['now < "2030-01-01"', '"<" always fails: it has no overload for (timestamp, string)'],
    ["now < resource.properties.expires", "convert with int() or timestamp()"],
    ["resource.properties.count + 1 > 5", "a number is a double"],
    ['principal.groups.contains("a")', "contains() always fails"],
    ['"a" in principal.email', '"in" always fails'],
    ["!principal.email", '"!" always fails'],
    ["principal.email.domain == 'a'", 'has no field "domain"'],
    ["has(principal.groups.admin)", "has no fields"],
    ["now.hour > 17", 'has no field "hour"'],
    ["principal.subject[0] == 'a'", "cannot be indexed"],
    ["principal.subject.exists(c, c == 'a')", "a loop over principal.subject (string)"],
    ["principal.groups.exists(g, g)", "where true or false is needed"],
    ["principal.email && context.a", "where true or false is needed"],
    ["principal.subject", "not true or false"],
    ["principal.groups.filter(g, g == 'a')", "not true or false"],
    ['now > timestamp("2030-02-30T00:00:00Z")', "timestamp() always fails"],
    ['now - duration("1d") > timestamp(context.at)', "the largest unit is h"],
    ['now.getHours("Europe/Pariss") > 17', "is not a time zone"],
    ['context.client_address.inCidr("10.0.0.0/33")', "is not a range"],
    ["context.n > 1 / 0", "divide by zero"],
    ["context.n > 9223372036854775808", "out of range"],
    ["{1.5: 1}[context.n] == 1", "cannot be a key"],
    ["context.a == Money{units: 1}", "message literals are not supported; write a map"],
    ["now.getDayOfWeek() in [6, 7]", "getDayOfWeek() is never 7: it runs from 0 to 6"],
    ["now.getHours() > 23", "it runs from 0 to 23"],
    [
      'now.getHours("UTC") >= 22 && context.a && 6 > now.getHours("UTC")',
      "no value of getHours() passes",
    ],
    ['resource.type == "a" && resource.type == "b"', "no value of resource.type passes"],
    ["context.n > 10 && context.n < 5", "no value of context.n passes"],
    ["false", "is never true"],
    ["context.a && 1 > 2", "is never true"],
    ["!has(principal.email)", "is never true"],
  ])("%s gets one warning", (when, words) =>
    expect(warningsOf(deny({ when }))).toEqual(only(words)),
  );

  test.each(lines`
    true
    context.flag
    action.startsWith("do") && action.startsWith("docs:re") && action.endsWith(":read")
    principal.email.endsWith("@example.com") && principal.email != "Dee@Example.com" && principal.subject.contains("A")
    has(resource.properties.locked) && resource.properties.locked == true
    has(principal.email) && principal.email != ""
    context.a || false
    resource.properties.amount > 1500 && resource.properties.amount <= 9000.5 && resource.properties.n == 1
    int(resource.properties.count) + 1 > 5 && resource.properties.count + 1.0 > 5
    context.a == null || context.list[0].name in principal.groups || principal.attributes.level >= 3
    now < timestamp(resource.properties.expires) && now - timestamp(context.at) > duration("24h")
    now.getHours("Europe/Paris") >= 22 || now.getHours("Europe/Paris") < 6
    now.getHours("Asia/Tokyo") >= 22 && now.getHours("Europe/Paris") < 16 && now.getHours(context.zone) > 1
    now.getHours() >= 9 && now.getHours() <= 9 && now.getDayOfWeek() in [0, 6] && now.seconds > 0
    (now - timestamp(context.at)).getHours() > 48
    !(context.n > 10) && context.n < 5
    "editor" in principal.roles && "files:*" in principal.scopes && "anything" in principal.groups
    principal.kind == "service" && principal.trust != "linked" && principal.realm in ["staff", "default", "client"]
    principal.auth_method == "oidc" && principal.auth_method == "issued_token"
    principal.auth_method in ["api_key", "vouched", "trust_card"]
    principal.provider in ["", "corp", "component/app"] && principal.sub_tenant in ["", "north"]
    action == "docs:write" || action.startsWith("docs:") || resource.sub_tenant == "south"
    principal.groups.exists(g, g == "a") && principal.groups.exists(g, g == "b")
    context.list.all(principal, principal.kind == "robot")
    context.list.exists_one(x, x.size() > 1) && context.list.map(x, x.id).filter(x, x != "").size() > 0
    (context.a ? principal.roles : ["x"]).exists(r, r == "x") && "x" in principal.roles + ["x"]
    {"a": ["b"]}[principal.subject][0] == "b" && principal.subject in {"a": 1}
    principal.email.split("@")[1].lowerAscii() == "example.com" && matches(resource.id, "^a")
    type(context.a) == string && type(now) == google.protobuf.Timestamp
    context.client_address.inCidr("10.0.0.0/8") && "10.0.0.1".inCidr(context.range)
    cel.bind(n, size(principal.groups), n > 1 && n < 3) && sets.contains(principal.roles, context.roles)
  `)("%s gets none", (when) => expect(warningsOf(deny({ when }))).toEqual([]));

  test("that doubles a value again and again is checked in bounded work", () => {
    const when = `cel.bind(x, action, ${"cel.bind(x, x + x, ".repeat(60)}x == "a"${")".repeat(61)}`;
    expect(warningsOf(deny({ when }))).toEqual([]);
  });

  test("is judged by each rule's own scopes", () => {
    const when = 'action == "docs:read"';
    const rules = ["docs:*", "files:*"].map((scope) => ({
      name: scope,
      effect: "deny",
      scopes: [scope],
      when,
    }));
    expect(warningsOf({ rules })).toEqual(only("rules[1].when"));
  });

  test("has its file and line in a warning", () => {
    const text = `tenants:\n  t:\n    authorization: {type: default_rbac}\n    rules:\n      - name: r\n        effect: allow\n        scopes: [a]\n        when: "false"\n`;
    expect(checkConfig(parseConfig(text, "v.yaml"))).toEqual([
      "v.yaml:8: tenants.t.rules[0].when: is never true",
    ]);
  });

  test("that is not applied gets only the warning that says so", () => {
    const none = { authorization: { type: "none" }, ...deny({ when: "false", scopes: ["x"] }) };
    expect(warningsOf(none)).toEqual(only("are not applied"));
  });
});

describe("a deny rule's scope", () => {
  const misspelt = deny({ scopes: ["doc:write"] });

  test("must match something that is granted", () => {
    expect(warningsOf(misspelt)).toEqual(
      only('matches nothing that is granted; did you mean "docs:write"?'),
    );
  });

  test.each([
    ["a pattern", deny({ scopes: ["*", "*:write", "do*:read", "files:a:b"] })],
    ["a wildcard grant", { ...misspelt, roles: { admin: { scopes: ["*"] } } }],
    [
      "an assignment",
      { ...misspelt, assignments: [{ subject: "a", realm: "staff", scopes: ["doc:*"] }] },
    ],
    [
      "a client",
      { ...misspelt, clients: { app: { secret: keyOf("app"), scopes: ["doc:write"] } } },
    ],
    [
      "a token's scopes",
      { ...misspelt, providers: { corp: { ...corp, claims: { scopes: "permissions" } } } },
    ],
    ["a plug-in", { ...misspelt, authorization: { type: "custom", module: "m", class_name: "C" } }],
  ])("can be met by %s", (_, tenant) => expect(warningsOf(tenant)).toEqual([]));
});

test("an allow rule under a deny rule that always holds never grants", () => {
  const allow = { name: "a", effect: "allow", scopes: ["docs:share"], roles: ["editor"] };
  const beside = (more) => warningsOf({ rules: [allow, ...deny(more).rules] });
  expect(beside({})).toEqual(only('never grants: the rule "r"'));
  expect(beside({ roles: ["editor"] })).toEqual(only("never grants"));
  expect(beside({ when: "context.a" })).toEqual([]);
  expect(beside({ scopes: ["docs:read"] })).toEqual([]);
});

describe("with actions", () => {
  const actions = ["docs:read", "docs:write", "docs:purge", "files:read"];
  const scopes = ["docs:raed"];

  test.each([
    ["roles.a.scopes[0]", { roles: { a: { scopes }, admin: { scopes: ["*"] } } }],
    ["assignments[0].scopes[0]", { assignments: [{ subject: "a", realm: "staff", scopes }] }],
    ["clients.app.scopes[0]", { clients: { app: { secret: keyOf("app"), scopes } } }],
    ["rules[0].scopes[0]", { ...deny({ scopes }), roles: { admin: { scopes: ["*"] } } }],
    ["routes[0].action", { routes: [{ path: "/a", action: scopes[0] }] }],
  ])("a misspelt scope is caught in %s", (place, tenant) => {
    const words = `${place}: the scope "docs:raed" matches nothing in actions; did you mean "docs:read"?`;
    expect(warningsOf({ actions, ...tenant })).toEqual(only(words));
  });

  test("a misspelt action in a condition is caught", () => {
    expect(warningsOf({ actions, ...deny({ when: 'action == "docs:raed"' }) })).toEqual(
      only("not in actions"),
    );
  });

  test("a listed action may be denied though nothing grants it", () => {
    expect(warningsOf({ actions, ...deny({ scopes: ["docs:purge"] }) })).toEqual([]);
  });

  test("an action cannot be a pattern", () => {
    expect(() => warningsOf({ actions: ["docs:*"] })).toThrow(/actions\[0\].*plain text/);
  });
});

const examples = readdirSync("examples", { recursive: true })
  .map((name) => join("examples", name))
  .filter((file) => file.endsWith(".yaml") && /^tenants:/m.test(readFileSync(file, "utf8")));

test.each(examples)("%s has no warning", (file) => {
  const env = new Proxy(
    {},
    { get: (_, name) => (/KEY|SECRET/.test(name) ? keyOf(name) : "https://example.com") },
  );
  expect(checkConfig(loadConfig(file, env))).toEqual([]);
});
