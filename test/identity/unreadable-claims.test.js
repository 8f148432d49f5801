import { expect, test } from "vitest";
import { verdictOn } from "../authn/providers/documented.js";
import { signer, useTenants } from "../support/tenants.js";

const newTenant = useTenants();

/** Everyone may read, but for those whom a claim gives the role `suspended`. */
const restrictedBy = (claim) => ({
  roles: { reviewer: { scopes: ["cases:read"] }, suspended: {} },
  assignments: [
    { subject: "bob", roles: ["reviewer"] },
    { claim, value: "leave", roles: ["suspended"] },
  ],
  rules: [{ name: "suspended", effect: "deny", roles: ["suspended"], scopes: ["*"] }],
});
const check = (t, claims) => verdictOn(t, signer.sign({ sub: "bob", ...claims }));

const UNREADABLE = [
  [{ name: "x" }],
  [["a", { name: "x" }]],
  [["a", null]],
  [[["x"]]],
  [2 ** 53],
  [1.5],
  ["x\ufffd"],
];

test.each(UNREADABLE)("%j is refused in each claim that decides, by name", async (value) => {
  const t = await newTenant(restrictedBy("status"), { claims: { kind: "type" } });
  expect(await check(t, { groups: value })).toMatch(/^groups_unknown: The claim "groups"/);
  for (const name of ["status", "type", "email"]) {
    expect(await check(t, { [name]: value })).toMatch(`missing_claim: The claim "${name}"`);
  }
  expect(await check(t, { unused: value, name: value })).toBe("valid");
});

test.each([[null], [""], [[]], [[""]], ["a"], [["a"]]])("%j can be read", async (value) => {
  const t = await newTenant(restrictedBy("status"), { claims: { kind: "type" } });
  expect(await check(t, { groups: value, status: value, type: value, email: value })).toBe("valid");
});

test("the directory does not stand in for groups that cannot be read", async () => {
  const t = await newTenant();
  await t.sync([{ externalId: "bob", groups: ["case-reviewers"] }]);
  expect(await t.reason({ sub: "bob", groups: [{ name: "suspended" }] }, "cases:read")).toBe(
    "groups_unknown",
  );
});

test("a revocation still counts for a token whose groups cannot be read", async () => {
  const t = await newTenant();
  const token = await signer.sign({ sub: "bob", groups: [{ name: "a" }] });
  expect(await t.validate(token)).toBe("valid");
  await t.api.revokeSubject({ subject: "bob" });
  expect(await t.validate(token)).toBe("token_revoked");
});

test("an assignment of another realm does not make a claim count", async () => {
  const assignments = [{ realm: "ci", claim: "status", value: "x", roles: ["reviewer"] }];
  const ci = signer.provider({ realm: "ci", issuer: "https://ci.example.com" });
  const t = await newTenant({ assignments, providers: { corp: signer.provider(), ci } });
  expect(await check(t, { status: {} })).toBe("valid");
});

test.each(["hr.status", "/hr/status"])("the path %s must not stop short", async (path) => {
  const t = await newTenant(restrictedBy(path));
  expect(await t.reason({ sub: "bob", hr: { status: "leave" } }, "cases:read")).toBe(
    "denied_by_rule",
  );
  for (const hr of ['{"status":"leave"}', [{ status: "leave" }]]) {
    expect(await check(t, { hr })).toMatch(/^missing_claim.*hr.status.*not an object/);
  }
  expect(await check(t, { _claim_names: { hr: "src1" } })).toMatch(
    /^missing_claim.*hr.status.*where it is kept/,
  );
  for (const hr of [undefined, null, {}, []]) {
    expect(await t.reason({ sub: "bob", hr }, "cases:read")).toBe("granted");
  }
});

test.each([
  [{ _claim_names: { status: "src1" } }, /^missing_claim.*"status"/],
  [{ _claim_names: { email: "src1" } }, /^missing_claim.*"email"/],
  [{ _claim_names: { groups: "src1" }, groups: null }, /^groups_unknown/],
  [{ _claim_names: { groups: "src1" }, groups: ["some"] }, /^groups_unknown/],
  [{ _claim_names: ["groups"], status: "x", email: "b@example.com" }, /^groups_unknown/],
  [{ hasgroups: true, groups: [] }, /^groups_unknown/],
  [{ hasgroups: "True" }, /^groups_unknown/],
  [{ hasgroups: false, _claim_names: { address: "src1" } }, /^valid/],
])("claims that are kept elsewhere: %j gives %s", async (claims, expected) => {
  expect(await check(await newTenant(restrictedBy("status")), claims)).toMatch(expected);
});

test("an address in a list of one is the address, and two are refused", async () => {
  const t = await newTenant();
  expect((await t.resolve({ sub: "bob", email: ["Bob@example.com"] })).email).toBe(
    "bob@example.com",
  );
  for (const email of [["a@example.com", "b@example.com"], 7]) {
    expect(await check(t, { email })).toMatch(/^missing_claim.*"email"/);
  }
  expect(await check(t, { email: {}, email_verified: false })).toBe("valid");
});

test("one readable value beside an unreadable one is not enough", async () => {
  const t = await newTenant(
    { sub_tenants: { north: {} } },
    { claims: { sub_tenant: "org" }, require: { hd: ["a"] } },
  );
  expect(await check(t, { org: ["north"], hd: "a" })).toBe("valid");
  expect(await check(t, { org: ["north", { id: "south" }], hd: "a" })).toMatch(
    /^sub_tenant_unknown.*"org"/,
  );
  expect(await check(t, { org: "north", hd: ["a", {}] })).toMatch(/^missing_claim.*"hd"/);
});

test("a subject that cannot be read does not fall to the next claim", async () => {
  const t = await newTenant({}, { claims: { subject: ["user.id", "client_id"] } });
  for (const claims of [
    { user: "ann" },
    { _claim_names: { user: "src1" } },
    { user: { id: "ann\ufffd" } },
  ]) {
    expect(await check(t, { ...claims, client_id: "portal" })).toMatch(/^missing_claim.*"user.id"/);
  }
  expect((await t.resolve({ client_id: "portal" })).subject).toBe("portal");
});
