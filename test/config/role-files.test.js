import { expect, onTestFinished, test } from "vitest";
import { checkConfig } from "../../src/config/check.js";
import { loadConfig, loadProcessAuthorization } from "../../src/config/load.js";
import { casesTenant } from "../support/cases.js";
import { bearer, keyOf } from "../support/clients.js";
import { useFolder } from "../support/folder.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";

const file = useFolder();
const signer = await newSigner();
const roles = file(
  "auth/roles.yaml",
  `roles:
  viewer: {description: Looks, scopes: ["data:read"]}
  analyst: {scopes: ["data:query"], inherits: [viewer]}
`,
);
file("auth/users.yaml", "users:\n  ann@example.com: {roles: [analyst], description: Ann}\n");
const BLOCK = {
  type: "default_rbac",
  role_to_scope_definitions_path: "auth/roles.yaml",
  user_to_role_assignments_path: "auth/users.yaml",
  default_roles: ["viewer"],
  idp_claims_config: { claim_key: "groups", mappings: { analysts: ["analyst"] } },
};
const clients = { gateway: { secret: keyOf("gateway"), permissions: ["decide"] } };
const load = (block, more) => {
  const acme = {
    providers: { corp: signer.provider() },
    clients,
    authorization_service: { ...BLOCK, ...block },
    ...more,
  };
  return loadConfig(file("verdict.json", { tenants: { acme } }));
};

async function start(tenants, settings) {
  const server = await startVerdict(tenants, settings);
  onTestFinished(server.close);
  const ask = async (claims, action, tenant = "acme") =>
    server.admin.authorize({ tenant, credential: bearer(await signer.sign(claims)), action });
  return {
    ...server,
    ask,
    inForce: server.logs.filter(({ msg }) => msg.startsWith("authorization in force")),
  };
}

test("every key counts, with paths relative to the file", async () => {
  const { ask, inForce, apply } = await start(undefined, { config: load() });
  expect(await ask({ sub: "ann@example.com" }, "data:read")).toMatchObject({
    allowed: true,
    roles: ["analyst", "viewer"],
  });
  expect((await ask({ sub: "bo", groups: ["analysts"] }, "data:query")).allowed).toBe(true);
  expect(await ask({ sub: "bo" }, "data:query")).toMatchObject({
    allowed: false,
    roles: ["viewer"],
  });
  expect(inForce).toMatchObject([{ tenant: "acme", type: "default_rbac", from: "the tenant" }]);

  const block = { type: "default_rbac", role_to_scope_definitions_path: roles };
  await expect(apply({ acme: { authorization_service: block } })).rejects.toThrow(/names files/);
});

test("a mapping on another claim is a claim assignment", () => {
  const { assignments } = load({
    idp_claims_config: { claim_key: "team", mappings: { a: "viewer" } },
  }).config.tenants.acme;
  expect(assignments[1]).toMatchObject({ claim: "team", value: "a", roles: ["viewer"] });
});

test.each([
  [{ cache_ttl: "5" }, /verdict\.json:1.*unknown key "cache_ttl"/],
  [{ idp_claims_config: { enabled: true } }, /unknown key "enabled"/],
  [
    { role_to_scope_definitions_path: file("r.yaml", "roles:\n  a:\n    scope: [x]") },
    /r\.yaml:3.*"scope"/,
  ],
  [
    { user_to_role_assignments_path: file("u.yaml", "users:\n  a: {}\n  b: {expires: x}") },
    /u\.yaml:3.*"expires"/,
  ],
  [
    { user_to_role_assignments_path: file("v.yaml", "users:\n  a: {}\n  b: {roles: [boss]}") },
    /v\.yaml:3.*"boss"/,
  ],
  [{ user_to_role_assignments_path: "none.yaml" }, /user_to_role_assignments_path.*no such file/],
  [{ default_roles: ["boss"] }, /default_roles.*"boss"/, { providers: {} }],
  [{ type: "rbac" }, /type: must be one of/],
  [{}, /cannot both be given/, { authorization: { type: "none" } }],
  [{}, /also defined in the role file/, { roles: { viewer: {} } }],
])("%j is refused by name", (block, message, more = {}) => {
  expect(() => checkConfig(load(block, more))).toThrow(message);
});

test("the process's block loads from YAML, JSON and raw JSON", () => {
  const raw = { type: "default_rbac", role_to_scope_definitions_path: roles };
  const yaml =
    "authorization_service:\n  type: default_rbac\n  role_to_scope_definitions_path: auth/roles.yaml\n";
  for (const source of [file("block.yaml", yaml), file("block.json", BLOCK), JSON.stringify(raw)]) {
    expect(Object.keys(loadProcessAuthorization(source).policy.roles)).toEqual([
      "viewer",
      "analyst",
    ]);
  }
});

test("it wins over a tenant's own and over deny_all, and leaves deny rules standing", async () => {
  const rules = [
    { name: "no-bo", effect: "deny", scopes: ["*"], when: 'principal.subject == "bo"' },
  ];
  const tenants = {
    acme: casesTenant(signer.provider(), { rules }),
    bare: { providers: { corp: signer.provider() } },
  };
  const { ask, inForce } = await start(tenants, {
    authorization: loadProcessAuthorization(file("block.json", BLOCK)),
  });
  expect((await ask({ sub: "ada@example.com" }, "cases:read")).reason).toBe("no_grant");
  expect((await ask({ sub: "ann@example.com" }, "data:query", "bare")).allowed).toBe(true);
  expect((await ask({ sub: "cy" }, "data:read")).allowed).toBe(true);
  expect((await ask({ sub: "bo" }, "data:read")).reason).toBe("denied_by_rule");
  expect(inForce).toMatchObject([{ type: "default_rbac", from: "VERDICT_AUTHORIZATION_CONFIG" }]);
});

test.each([
  [{ ...BLOCK, default_roles: ["boss"] }, /block\.json:1.*"boss"/],
  [{}, /type: must be one of/],
])("a bad block stops the start: %#", async (block, message) => {
  const authorization = loadProcessAuthorization(file("block.json", block));
  await expect(startVerdict(undefined, { authorization })).rejects.toThrow(message);
});
