import { describe, expect, test } from "vitest";
import { compileCondition } from "../../../src/policy/conditions/condition.js";
import { lines, resultOf } from "./run.js";

describe("the email rule", () => {
  const principal = {
    subject: "dee@example.com",
    email: "dee@mail.example",
    externalId: "Dee@HR.example",
    displayName: "dee@shown.example",
    groups: ["staff", "team@example.com"],
  };
  const context = {
    who: "Dee@Example.com",
    team: "TEAM@example.com",
    list: [1, "DEE@example.com"],
    teams: ["Team@Example.com"],
    map: { "Dee@Example.com": "owner" },
    field: "subject",
  };
  const kindOf = (source, given = principal) =>
    resultOf(source, { principal: given, context }).kind;

  test.each(lines`
    context.who == principal.subject
    principal.subject == context.who
    !(principal.subject != context.who)
    principal.email == "DEE@mail.example"
    principal.external_id == "dee@hr.EXAMPLE"
    principal.subject in context.list
    principal.subject in ["x", "Dee@Example.com"]
    context.who in [principal.email, principal.subject]
    context.team in principal.groups
    context.team in principal.groups + ["x"]
    principal.subject in context.map
    context.map[principal.subject] == "owner"
    context.who in {principal.subject: 1}
    principal["subject"] == context.who
    principal[context.field] == context.who
    principal.groups[1] == context.team
    principal.groups == ["staff", context.team]
    principal.groups.exists(g, g == context.team)
    principal.groups.exists(g, g in context.teams)
    context.teams.all(t, t in principal.groups)
    context.list.exists_one(x, x == principal.subject)
    context.map.exists(k, k == principal.subject)
    context.team in principal.groups.filter(g, g != "staff")
    context.team in principal.groups.map(g, g).reverse()
    cel.bind(me, principal.subject, me == context.who)
    cel.bind(p, principal, p.subject == context.who)
    cel.bind(x, 1, principal.subject) == context.who
    dyn(principal.subject) == context.who
    string(principal.subject) == context.who
    (principal.kind == "" ? principal.subject : "") == context.who
    [principal].exists(p, p.subject == context.who)
    {"owner": principal.subject} == {"owner": context.who}
    {principal.subject: "owner"} == context.map
    sets.intersects(principal.groups, context.teams)
    sets.contains(principal.groups, context.teams)
    sets.equivalent(["staff", context.team], principal.groups)
  `)("%s", (source) => expect(kindOf(source)).toBe("true"));

  test.each(lines`
    context.who == "dee@example.com"
    principal.display_name == "Dee@shown.example"
    cel.bind(p, principal, p.display_name == "Dee@shown.example")
    "Staff" in principal.groups
    principal.subject.startsWith("Dee")
    "A@b.example" in [principal.subject, "a@b.example"]
    [{"subject": "dee@example.com"}].exists(principal, principal.subject == context.who)
    "Other@example.com" == principal.subject
    {principal.subject: 1, context.who: 1} == {principal.subject: 1, "other": 1}
  `)("%s is plain text", (source) => expect(kindOf(source)).toBe("false"));

  test("an opaque id keeps its case, and so does a letter outside ASCII", () => {
    expect(
      kindOf('principal.subject == "a|Dee@example.com"', { subject: "a|dee@example.com" }),
    ).toBe("false");
    expect(kindOf('principal.subject == "É@example.com"', { subject: "é@example.com" })).toBe(
      "false",
    );
  });

  test("only letters have a case, and auth_method has none", () => {
    expect(kindOf('principal.subject == "dee\\x60example.com"')).toBe("false");
    expect(
      kindOf('principal.auth_method == "A@b.example"', {
        authMethod: "a@b.example",
        subject: "a@b.example",
      }),
    ).toBe("false");
  });

  test("an index that fits no key is an error", () => {
    expect(kindOf('{"other": 1}[principal.subject] != 1')).toBe("error");
  });

  test("an index that fits several keys is an error, unless they agree", () => {
    expect(kindOf('{"Dee@example.com": 1, "DEE@example.com": 2}[principal.subject] == 1')).toBe(
      "error",
    );
    expect(kindOf('{"Dee@example.com": 1, "dee@example.com": 2}[principal.subject] == 2')).toBe(
      "error",
    );
    expect(kindOf('{"Dee@example.com": 2, "dee@example.com": 2}[principal.subject] == 2')).toBe(
      "true",
    );
  });
});

describe("other names", () => {
  const principal = { subject: "new", authMethod: "oidc", externalId: "e2", groups: ["g"] };
  const alsoKnownAs = {
    subject: ["old", "old@example.com"],
    email: ["old@example.com"],
    external_id: ["e1"],
    auth_method: ["issued_token"],
  };
  const context = { who: "Old@Example.com", list: ["old"], map: { old: 1 } };

  test.each(lines`
    principal.subject == "old"
    context.who == principal.subject
    !(principal.subject != "old")
    principal.subject in context.list
    principal.subject in context.map
    {"old": 1, "new": 2}[principal.subject] == 1
    "old" in [principal.subject]
    principal.email == context.who
    principal.email == principal.subject
    principal.external_id in ["e1"]
    principal.auth_method == "issued_token"
    context.list.exists(x, x == principal["subject"])
    cel.bind(p, principal, p.subject == "old")
    sets.intersects([principal.subject], context.list)
  `)("%s holds only with them", (source) => {
    expect(resultOf(source, { principal, context, alsoKnownAs }).kind).toBe("true");
    expect(resultOf(source, { principal, context }).kind).toBe("false");
  });

  test.each([
    ['principal.subject == "new" && principal.auth_method == "oidc"', "true"],
    ['principal.subject != "new"', "false"],
    ['principal.subject == "e1"', "false"],
    ['principal.subject == "OLD"', "false"],
    ['principal.subject.startsWith("old")', "false"],
    ['principal.auth_method == "Issued_Token"', "false"],
    ['"old" in principal.groups', "false"],
    ["cel.bind(p, principal, p.sub_tenant == context.who)", "false"],
  ])("%s is %s", (source, kind) => {
    expect(resultOf(source, { principal, context, alsoKnownAs }).kind).toBe(kind);
  });
});

test.each([
  ['principal.subject == "a"', true, ["subject"]],
  [
    'principal["auth_method"] in ["a"] && has(principal.attributes.x)',
    true,
    ["auth_method", "attributes"],
  ],
  ["cel.bind(e, principal.email, context.list.exists(x, x != e))", true, ["email"]],
  ['"a" in principal.groups && principal.kind == "user"', false, ["groups", "kind"]],
  ['principal.subject.startsWith("a")', false, ["subject"]],
  ['context.list.exists(principal, principal.subject == "a")', false, []],
])("%s says what it reads", (source, comparesNames, fields) => {
  expect(compileCondition(source)).toMatchObject({
    comparesNames,
    principalFields: new Set(fields),
  });
});

test.each(['principal[action] == "a"', 'cel.bind(p, principal, p.subject == "a")'])(
  "%s may read any field",
  (source) => {
    const { comparesNames, principalFields } = compileCondition(source);
    expect(comparesNames).toBe(true);
    expect([...principalFields]).toEqual(
      expect.arrayContaining(["subject", "tags", "attributes", "sub_tenant"]),
    );
  },
);
