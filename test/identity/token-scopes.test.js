import { expect, test } from "vitest";
import { useTenants } from "../support/tenants.js";

const newTenant = useTenants();
const LIMIT = { claims: { scopes: "scp" }, token_scopes: "limit", service_pattern: "svc-*" };
const ada = (scp) => ({ sub: "ada@example.com", scp });

test("under limit, a user gets only what both their roles and the token allow", async () => {
  const t = await newTenant({}, LIMIT);
  expect(await t.reason({ sub: "bob", scp: "cases:read" }, "cases:read")).toBe("no_grant");
  expect(await t.reason(ada("cases:read other"), "cases:read")).toBe("granted");
  for (const scp of ["cases:read", "* cases:* users:*", undefined]) {
    expect(await t.reason(ada(scp), "cases:submit")).toBe("no_grant");
  }
  expect((await t.resolve(ada("cases:read users:list users:* other"))).scopes).toEqual([
    "cases:read",
    "users:list",
  ]);
});

test("the limit holds for allow rules, and under type none", async () => {
  const t = await newTenant({}, LIMIT);
  const bob = (scp) => ({ sub: "bob", groups: ["case-submitters"], scp });
  const own = { resource: { properties: { owner: "bob" } } };
  expect(await t.reason(bob("cases:read"), "cases:read", own)).toBe("granted");
  expect(await t.reason(bob("cases:submit"), "cases:read", own)).toBe("no_grant");
  await t.configure({ authorization: { type: "none" } }, LIMIT);
  expect([await t.reason(bob("a"), "a"), await t.reason(bob("a"), "b")]).toEqual([
    "granted",
    "no_grant",
  ]);
});

test("the limit holds through an exchange, and for a token exchanged before it was set", async () => {
  const t = await newTenant({}, { claims: LIMIT.claims });
  const before = (await t.exchange(ada("cases:read users:* extra"))).accessToken;
  await t.configure({}, LIMIT);
  const after = await t.exchange(ada("cases:read users:* extra"));
  expect(after.scopes).toEqual(["cases:read"]);
  for (const token of [before, after.accessToken]) {
    expect(await t.reason(token, "cases:read")).toBe("granted");
    for (const action of ["cases:submit", "users:list", "extra"]) {
      expect((await t.authorize(token, action)).allowed).toBe(false);
    }
  }
});

test("a service holds its token's scopes", async () => {
  const t = await newTenant({ assignments: [{ subject: "svc-a", roles: ["reviewer"] }] }, LIMIT);
  for (const action of ["jobs:run", "cases:read"]) {
    expect(await t.reason({ sub: "svc-a", scp: "jobs:run" }, action)).toBe("granted");
  }
});

test("asking for fewer scopes does not hide the others from a deny rule", async () => {
  const when = '"cases:submit" in principal.scopes';
  const t = await newTenant(
    { rules: [{ name: "duties", effect: "deny", scopes: ["cases:read"], when }] },
    LIMIT,
  );
  const exchanged = (await t.exchange(ada("cases:read"))).accessToken;
  for (const who of [ada("cases:read"), exchanged]) {
    expect(await t.reason(who, "cases:read")).toBe("denied_by_rule");
  }
  expect(
    await t.reason({ sub: "bob", groups: ["case-reviewers"], scp: "cases:read" }, "cases:read"),
  ).toBe("granted");
});
