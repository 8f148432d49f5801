import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { DENIED, entry, GRANTED, POLICY, usePeople } from "../support/people.js";

const start = usePeople();

const RESTRICTIONS = [
  { roles: ["suspended"] },
  { groups: ["staff", "on-leave"] },
  { tags: ["risky"] },
  { attributes: { state: "locked" } },
];

test.each(RESTRICTIONS)(
  "%j restricts the person under a former name, an id and another source's name",
  async (more) => {
    const t = await start();
    await t.put("hr", entry("e1", "ann"));
    const user = await t.user("ann", { externalId: "00u1" });
    await t.group("staff", [user.id]);
    await t.put("hr", entry("e1", "ann.lee"));
    const exchanged = (await t.exchange(await t.tokenOf("ann"))).accessToken;
    const everyName = async () => [
      ...(await Promise.all(["ann", "e1", "00u1", "ann.lee"].map((name) => t.ask(name)))),
      await t.askWith(exchanged),
    ];
    expect(await everyName()).toEqual(Array(5).fill(GRANTED));
    await t.put("hr", entry("e1", "ann.lee", more));
    expect(await everyName()).toEqual(Array(5).fill(DENIED));
  },
);

test.each(RESTRICTIONS)(
  "%j in a repeated row restricts, and the row gives nothing",
  async (more) => {
    const t = await start();
    await t.put(
      "hr",
      entry("ann"),
      entry("ann", "", more),
      entry("ann", "", { roles: ["auditor"] }),
    );
    expect([await t.ask("ann"), await t.reason({ sub: "ann" }, "books:read")]).toEqual([
      DENIED,
      "no_grant",
    ]);
    await t.put("hr", entry("ann"));
    expect(await t.ask("ann")).toBe(GRANTED);
  },
);

test("an assignment to an old name restricts, even once the name is someone else's", async () => {
  const t = await start();
  await t.put("hr", entry("e1", "troublemaker"));
  await t.put("hr", entry("e1", "reformed"));
  expect(await t.ask("reformed")).toBe(DENIED);
  await t.put("hr", entry("e2", "troublemaker"));
  expect(await t.ask("reformed")).toBe(DENIED);
});

test("two subjects that are linked to one id restrict each other, with no entry", async () => {
  const t = await start();
  for (const subject of ["troublemaker", "ann"]) {
    await t.link(subject, "e1");
  }
  expect(await t.ask("ann")).toBe(DENIED);
});

test("a second source cannot hide an attribute from a deny rule", async () => {
  const t = await start();
  await t.put("hr", entry("ann", "", { attributes: { state: "locked" } }));
  await t.put("aaa", entry("ann", "", { attributes: { state: "open" } }));
  expect((await t.resolve({ sub: "ann" })).attributes).toEqual({ state: "open" });
  expect(await t.ask("ann")).toBe(DENIED);
});

test("a comparison in a deny rule knows the person's other names, and denies no more for them", async () => {
  const t = await start();
  await t.put("hr", entry("e1", "ann"));
  await t.put("hr", entry("e1", "ann.lee"));
  for (const by of ["ann", "ann.lee", "e1"]) {
    expect(await t.ask("ann.lee", { by })).toBe(DENIED);
  }
  expect(await t.ask("ann.lee", { by: "bob", owner: "ann.lee" })).toBe(GRANTED);
  expect(await t.ask("ann.lee", { owner: "ann" })).toBe(DENIED);
});

test.each([
  ['principal.email == "ann@old.example"', { email: "ann@new.example" }],
  ['principal.email == "ann@token.example"', {}],
  ['principal.external_id == "e1"', {}],
  ['principal.kind == "service"', { kind: "service", subject: "e1" }],
])("another source does not lift the deny rule %s", async (when, more) => {
  const t = await start({ rules: [{ name: "no", effect: "deny", scopes: ["*"], when }] });
  await t.put("hr", entry("e1", "ann", { email: "ann@old.example" }));
  await t.put("aaa", entry("a1", "ann", more));
  expect(await t.askWith(await t.tokenOf("ann", { email: "ann@token.example" }))).toBe(DENIED);
  expect(await t.ask("bob")).toBe(GRANTED);
});

test("a rule that errs for the person under another name denies", async () => {
  const rules = [
    { name: "no", effect: "deny", roles: ["suspended"], scopes: ["*"], when: "context.missing" },
  ];
  const t = await start({ rules });
  await t.put("hr", entry("e1", "ann", { roles: ["suspended"] }));
  expect(await t.ask("e1")).toBe("rule_error");
});

test("other names give nothing: no role, no allow rule, and no default role", async () => {
  const own = {
    name: "own",
    effect: "allow",
    scopes: ["notes:read"],
    when: "resource.id == principal.subject",
  };
  const t = await start({ rules: [own] }, { default_roles: ["reviewer"] });
  await t.put("hr", entry("e1", "ann", { groups: [], roles: ["auditor"] }), entry("e2", "bob"), {
    externalId: "e3",
    subject: "cy",
  });
  for (const action of ["books:read", "cases:read"]) {
    expect(await t.reason({ sub: "e1" }, action)).toBe("no_grant");
  }
  expect(await t.reason({ sub: "ann" }, "notes:read", { resource: { id: "e1" } })).toBe("no_grant");
  expect(await t.reason({ sub: "e2" }, "cases:read")).toBe("no_grant");
  expect(await t.reason({ sub: "e3" }, "cases:read")).toBe(GRANTED);
});

test("a token's offline scope leaves out what is denied under another name", async () => {
  const t = await start({ rules: POLICY.rules.slice(0, 1) });
  await t.put("hr", entry("e1", "ann", { roles: ["suspended"] }), entry("e2", "bob"));
  const scopeOf = async (sub) =>
    decodeJwt((await t.exchange(await t.tokenOf(sub))).accessToken).scope;
  expect([await scopeOf("e1"), await scopeOf("e2")]).toEqual(["", "cases:read"]);
});

test("explain names the other entries, names and roles", async () => {
  const t = await start();
  await t.put("hr", entry("e1", "ann", { roles: ["suspended"] }));
  const { trace } = await t.authorize(await t.tokenOf("e1"), "cases:read", { explain: true });
  expect(trace.map(({ detail }) => detail).join("\n")).toMatch(
    /"e1" from "hr".*\["ann"\].*other names: suspended/s,
  );
});

test("deny rules see an address whose email_verified cannot be read", async () => {
  const when = 'principal.email.endsWith("@rival.example")';
  const t = await start({ rules: [{ name: "no", effect: "deny", scopes: ["*"], when }] });
  const tokenWith = (flag) => t.tokenOf("ann", { email: "a@Rival.example", email_verified: flag });
  for (const flag of ["True", 1, null, [true]]) {
    const token = await tokenWith(flag);
    expect([
      await t.askWith(token),
      await t.askWith((await t.exchange(token)).accessToken),
    ]).toEqual([DENIED, DENIED]);
  }
  for (const flag of [false, "false"]) {
    expect(await t.askWith(await tokenWith(flag))).toBe(GRANTED);
  }
});

test("a deny rule that indexes a map by the subject reads the entry of each name", async () => {
  const acl = "resource.properties.acl";
  const when = `principal.subject in ${acl} && ${acl}[principal.subject] == "blocked"`;
  const t = await start({ rules: [{ name: "no", effect: "deny", scopes: ["*"], when }] });
  for (const subject of ["old", "new"]) {
    await t.put("hr", entry("e1", subject));
  }
  expect(await t.ask("new", { acl: { old: "reader" } })).toBe(GRANTED);
  expect(await t.ask("new", { acl: { old: "blocked", new: "reader" } })).toBe(DENIED);
  expect(await t.ask("new", { acl: { old: "reader", new: "blocked" } })).toBe(DENIED);
});

test("a deny rule on the email knows an address that was a subject", async () => {
  const when = 'principal.email == "ann@old.example"';
  const t = await start({ rules: [{ name: "no", effect: "deny", scopes: ["*"], when }] });
  for (const email of ["ann@old.example", "ann@new.example"]) {
    await t.put("hr", entry("e1", email, { email }));
  }
  expect(await t.ask("ann@new.example")).toBe(DENIED);
});

test.each([
  '"auditor" in principal.roles',
  '"books:read" in principal.scopes',
  '"marked" in principal.scopes',
  'principal.attributes == {"desk": "a", "state": "locked"}',
])("the deny rule %s sees what the person has under another name", async (when) => {
  const assignments = [...POLICY.assignments, { subject: "ann", scopes: ["marked"] }];
  const t = await start({
    assignments,
    rules: [{ name: "no", effect: "deny", scopes: ["*"], when }],
  });
  await t.put("hr", entry("e1", "ann", { roles: ["auditor"], attributes: { state: "locked" } }));
  await t.put("crm", entry("c1", "ann", { attributes: { desk: "a" } }));
  expect([await t.ask("e1"), await t.ask("bob")]).toEqual([DENIED, GRANTED]);
});

test("a second source cannot hide one attribute by agreeing on another", async () => {
  const t = await start();
  await t.put("hr", entry("ann", "", { attributes: { desk: "a", state: "locked" } }));
  await t.put("aaa", entry("ann", "", { attributes: { desk: "a", state: "open" } }));
  expect(await t.ask("ann")).toBe(DENIED);
});

test("an id earns no default role when its entry's subject is assigned one", async () => {
  const t = await start({ rules: [] }, { default_roles: ["reviewer"] });
  await t.put("hr", entry("e1", "troublemaker", { groups: [] }));
  expect(await t.reason({ sub: "e1" }, "cases:read")).toBe("no_grant");
});

test("an id does not bring back a group that the directory has taken from the person", async () => {
  const t = await start();
  await t.put("hr", entry("e1", "ann"));
  expect(await t.ask("e1")).toBe(GRANTED);
  await t.put("hr", entry("e1", "ann", { groups: [] }));
  expect(await t.ask("e1")).toBe("no_grant");
});

test("an entry with no email does not make the person's address count as empty", async () => {
  const rules = [
    {
      name: "no",
      effect: "deny",
      roles: ["suspended"],
      scopes: ["*"],
      when: 'principal.email != ""',
    },
  ];
  const t = await start({ rules });
  await t.put("hr", entry("e1", "ann", { roles: ["suspended"] }));
  expect(await t.askWith(await t.tokenOf("e1", { email: "ann@example.com" }))).toBe(DENIED);
});
