import { expect, test } from "vitest";
import { keyOf, vouched } from "../support/clients.js";
import { signer, useTenants } from "../support/tenants.js";

const newTenant = useTenants();
const bob = { sub: "bob", groups: ["case-reviewers"] };
const north = { resource: { subTenant: "north" } };
const south = { resource: { subTenant: "south" } };
const divided = { sub_tenants: { north: {}, south: {} } };
const byOrg = { claims: { sub_tenant: "org" } };

test("roles add up and inherit, from subject, group and claim", async () => {
  const t = await newTenant(
    {
      assignments: [
        { subject: "ADA@example.com", roles: ["admin"] },
        { group: "g", roles: ["submitter"] },
        { claim: "dept", value: "risk", scopes: ["reports:read"] },
      ],
    },
    { default_roles: ["reviewer"] },
  );
  expect(await t.resolve({ sub: "Ada@Example.com", dept: ["risk"] })).toMatchObject({
    subject: "ada@example.com",
    displayName: "ada@example.com",
    kind: "user",
    trust: "verified",
    vendor: "login.example.com",
    roles: ["admin", "reviewer", "submitter"],
    scopes: ["cases:read", "cases:submit", "reports:read", "users:*"],
  });
  expect((await t.resolve({ sub: "bob", groups: ["g"] })).roles).toEqual(["submitter"]);
  expect((await t.resolve({ sub: "bob", groups: ["G"], roles: ["admin"] })).roles).toEqual([
    "reviewer",
  ]);
});

test("one realm cannot speak for another's people", async () => {
  const t = await newTenant({}, { realm: "ci" });
  await t.sync([{ externalId: "ada@example.com", roles: ["admin"] }]);
  expect(await t.reason({ ...bob, sub: "ada@example.com" }, "cases:read")).toBe("no_grant");
  expect(await t.reason(vouched("Ada@example.com"), "cases:read")).toBe("granted");
});

test("a token's scopes count only when configured, and never as wildcards", async () => {
  const t = await newTenant();
  const who = { sub: "bob", scope: "a:b * c:*" };
  expect(await t.reason(who, "a:b")).toBe("no_grant");
  await t.configure({}, { claims: { scopes: "scope" } });
  expect(await t.reason(who, "a:b")).toBe("granted");
  expect(await t.reason(who, "c:d")).toBe("no_grant");
  expect((await t.exchange(who)).scopes).toEqual(["a:b"]);
});

test("sub-tenants must be registered, and keep to their own resources", async () => {
  const t = await newTenant(divided, byOrg);
  for (const org of [undefined, "west", "North", "constructor", ["north", "south"]]) {
    expect(await t.resolve({ ...bob, org })).toBe("sub_tenant_unknown");
  }
  expect(await t.reason({ ...bob, org: "north" }, "cases:read", north)).toBe("granted");
  expect(await t.reason({ ...bob, org: "north" }, "cases:read", south)).toBe("sub_tenant_mismatch");
  expect(await t.reason(vouched("ada@example.com"), "cases:read", south)).toBe(
    "sub_tenant_mismatch",
  );
  expect(
    await t.reason(vouched("ada@example.com", { subTenant: "south" }), "cases:read", south),
  ).toBe("granted");
});

test("a second provider of the same people is no way out of a sub-tenant", async () => {
  const t = await newTenant({
    ...divided,
    providers: {
      corp: signer.provider(byOrg),
      twin: signer.provider({ issuer: "twin", realm: "default" }),
      staff: signer.provider({ issuer: "staff", realm: "staff", default_roles: ["reviewer"] }),
    },
  });
  expect(await t.reason({ ...bob, iss: "twin" }, "cases:read", south)).toBe("sub_tenant_mismatch");
  expect(await t.reason({ ...bob, iss: "twin" }, "cases:read")).toBe("granted");
  expect(await t.reason({ ...bob, iss: "staff" }, "cases:read", south)).toBe("granted");
});

test("a service must be listed already", async () => {
  const t = await newTenant({ assignments: [{ subject: "svc-a" }] }, { service_pattern: "svc-*" });
  expect((await t.resolve({ sub: "svc-a" })).kind).toBe("service");
  for (const who of [{ sub: "svc-b" }, vouched("svc-b")]) {
    expect(await t.resolve(who)).toBe("service_not_registered");
  }
  await t.sync([{ externalId: "svc-b" }]);
  expect((await t.resolve({ sub: "svc-b" })).kind).toBe("service");
});

test("the directory decides the groups that it has ever listed, on a live token", async () => {
  const t = await newTenant();
  const token = await signer.sign({ sub: "bob", groups: ["case-reviewers", "chess"] });
  await t.sync([
    { externalId: "e1", subject: "bob", groups: ["case-reviewers"], displayName: "Bob" },
  ]);
  expect(await t.resolve(token)).toMatchObject({
    trust: "linked",
    externalId: "e1",
    displayName: "Bob",
    roles: ["reviewer"],
  });
  await t.sync([{ externalId: "e1", subject: "bob" }]);
  expect(await t.resolve(token)).toMatchObject({ groups: ["chess"], roles: [] });
  expect(await t.reason({ ...bob, sub: "unlisted" }, "cases:read")).toBe("granted");
});

test("disabled and removed entries are refused, even under type none", async () => {
  const t = await newTenant({ authorization: { type: "none" } });
  await t.sync([{ externalId: "Bob@X.io", disabled: true }, { externalId: "eve" }]);
  expect(await t.reason({ sub: "eve" }, "any:thing")).toBe("granted");
  await t.sync([{ externalId: "Bob@X.io", disabled: true }], { removeUnlisted: true });
  for (const sub of ["bob@x.IO", "eve"]) {
    expect(await t.reason({ sub }, "any:thing")).toBe("principal_disabled");
    expect(await t.validate({ sub })).toBe("principal_disabled");
  }
  await t.sync([{ externalId: "eve" }]);
  expect(await t.reason({ sub: "eve" }, "any:thing")).toBe("granted");
});

test("an external id or a former subject takes access away, and gives none", async () => {
  const t = await newTenant();
  const entry = { externalId: "e1", subject: "new", roles: ["admin"] };
  await t.sync([{ ...entry, subject: "old" }]);
  await t.sync([entry]);
  for (const sub of ["e1", "old"]) {
    expect((await t.resolve({ sub })).roles).toEqual([]);
  }
  await t.sync([{ ...entry, disabled: true }]);
  for (const sub of ["e1", "old", "new"]) {
    expect(await t.resolve({ sub })).toBe("principal_disabled");
  }
});

test("directory.required and a group overage both need an entry", async () => {
  const [strict, open] = [await newTenant({ directory: { required: true } }), await newTenant()];
  const who = { sub: "bob", _claim_names: { groups: "src1" } };
  expect([await strict.resolve(bob), await open.resolve(who)]).toEqual([
    "principal_unknown",
    "groups_unknown",
  ]);
  for (const t of [strict, open]) {
    await t.sync([{ externalId: "bob" }]);
    expect((await t.resolve(who)).trust).toBe("linked");
  }
});

test("a client's roles are its own, and the client realm has nobody else", async () => {
  const t = await newTenant();
  await t.configure({
    clients: { job: { secret: keyOf(t.id), permissions: ["decide"], roles: ["reviewer"] } },
  });
  expect(await t.reason(vouched("job", { realm: "client" }), "cases:read")).toBe("granted");
  expect(await t.reason({ sub: "job" }, "cases:read")).toBe("no_grant");
  expect(await t.resolve(vouched("other", { realm: "client" }))).toBe("principal_unknown");
});

test("rules see the directory's word on a person before the token's", async () => {
  const t = await newTenant();
  const who = { sub: "bob", email: "chosen@example.com", name: "Chosen" };
  expect(await t.resolve(who)).toMatchObject({ kind: "user", trust: "verified", externalId: "" });
  const listed = { kind: "service", email: "bob@example.com", displayName: "Bob", tags: ["risky"] };
  await t.sync([{ externalId: "e1", subject: "bob", ...listed }]);
  expect(await t.resolve(who)).toMatchObject({ ...listed, trust: "linked", externalId: "e1" });
  await t.api.setExternalId({ subject: "eve", externalId: "e9" });
  expect(await t.resolve({ sub: "eve" })).toMatchObject({ trust: "linked", externalId: "e9" });
});

test("rules can tell someone who is vouched for from someone with a credential", async () => {
  const when = 'principal.auth_method == "vouched" && principal.external_id == ""';
  const t = await newTenant({ rules: [{ name: "no", effect: "deny", scopes: ["*"], when }] });
  expect(await t.reason(vouched("ada@example.com"), "cases:read")).toBe("denied_by_rule");
  expect(await t.reason({ sub: "ada@example.com" }, "cases:read")).toBe("granted");
});
