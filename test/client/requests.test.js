import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { afterAll, beforeAll, expect, test } from "vitest";
import {
  Code,
  createVerdictClient,
  ResourceSchema,
  subjectCredential,
} from "../../src/client/index.js";
import { casesTenant } from "../support/cases.js";
import { keyOf } from "../support/clients.js";
import { startVerdict } from "../support/server.js";

let server, client;
beforeAll(async () => {
  server = await startVerdict({ acme: casesTenant(undefined, { sub_tenants: { a: {}, b: {} } }) });
  client = createVerdictClient({ url: server.url, key: keyOf("gateway") });
});
afterAll(() => {
  client.close();
  return server.close();
});

const READ = {
  credential: subjectCredential("ada@example.com", { subTenant: "a" }),
  action: "cases:read",
};
const withProperty = (value) => ({ resource: { properties: { value } } });
const refusal = (words) => ({
  code: Code.InvalidArgument,
  rawMessage: expect.stringContaining(words),
});

class Case {
  id = "7";
  get sealed() {
    return true;
  }
}
const cycle = {};
cycle.self = cycle;

test.each([
  [
    "request.resource.sub_tenant is not a field of Resource; the nearest is subTenant",
    { resource: { sub_tenant: "b" } },
  ],
  [
    "the nearest is subTenant",
    { credential: subjectCredential("ada@example.com", { sub_tenant: "a" }) },
  ],
  ["the nearest is minRevision", { min_revision: 9n }],
  ['use kind: { case: "token", value }', { credential: { token: "x" } }],
  [
    "credential.kind must be { case, value }",
    { credential: { kind: { case: "api_key", value: "x" } } },
  ],
  ["credential.kind must be { case, value }", { credential: { kind: { token: "x" } } }],
  ["credential.kind must be { case, value }", { credential: { kind: { value: "x" } } }],
  ["kind.value must be a string, not Undefined", { credential: { kind: { case: "token" } } }],
  ["credential must be a plain object, not String", { credential: "x" }],
  ["credential must be a plain object, not Promise", { credential: Promise.resolve({}) }],
  ["has broken Unicode", { credential: subjectCredential("ada\ud800") }],
  ["resource.id must be a string, not Object", { resource: { id: {} } }],
  ["explain must be true or false", { explain: "false" }],
  ["context must be a plain object, not Map", { context: new Map([["blocked", true]]) }],
  ["context must be a plain object, not Array", { context: [] }],
  ["not NaN", withProperty(Number.NaN)],
  ["not Date", withProperty(new Date())],
  ["not BigInt", withProperty(1n)],
  ["properties.value[0].a must be a JSON value, not Set", withProperty([{ a: new Set() }])],
  ["inherits values or getters", withProperty(new Case())],
  ["contains itself", withProperty(cycle)],
])("Authorize throws: %s", async (words, part) => {
  await expect(client.authorize({ ...READ, ...part })).rejects.toMatchObject(refusal(words));
});

test("so do lists, maps and the other services", async () => {
  const checks = [{ action: "a" }, { action: "a", resource: { sub_tenant: "b" } }];
  await expect(client.batchAuthorize({ checks })).rejects.toMatchObject(
    refusal("checks[1].resource.sub_tenant"),
  );
  const entries = [{ externalId: "sam", groups: "staff" }];
  await expect(client.directorySync({ entries })).rejects.toMatchObject(
    refusal("groups must be an array"),
  );
  const source = {
    case: "config",
    value: { tenants: { acme: { rules: [{ name: "r", if: "true" }] } } },
  };
  await expect(client.admin.applyConfig({ source })).rejects.toMatchObject(
    refusal("tenants.acme.rules[0].if"),
  );
  await expect(client.admin.listAuditEvents({ since: new Date() })).rejects.toMatchObject(
    refusal("not Date"),
  );
  for (const call of Object.values(client.trust)) {
    await expect(call({ unheardOf: 1 })).rejects.toMatchObject(refusal("unheardOf"));
  }
});

test("a stream stops at a bad message, and changes nothing", async () => {
  async function* messages(last) {
    yield { sync: {}, entries: [{ externalId: "first" }] };
    yield { entries: [last], last: true };
  }
  const misspelt = messages({ externalId: "second", disable: true });
  await expect(client.streamDirectorySync(misspelt)).rejects.toMatchObject(
    refusal("the nearest is disabled"),
  );
  expect((await client.streamDirectorySync(messages({ externalId: "second" }))).result.added).toBe(
    2,
  );
});

test("whatever arrives whole is sent", async () => {
  class Row {
    owner = "sam";
    describe() {}
  }
  const bare = Object.assign(Object.create(null), { a: 1 });
  for (const part of [
    { resource: undefined, context: null, unset: undefined },
    { resource: { properties: { owner: undefined } } },
    { resource: { id: 42, subTenant: undefined }, minRevision: 1 },
    { resource: create(ResourceSchema, { subTenant: "a" }), minRevision: 1n },
    withProperty([
      null,
      -0,
      1.5,
      "😀",
      true,
      bare,
      new Row(),
      { $typeName: "x", sub_tenant: "any key" },
    ]),
  ]) {
    expect((await client.authorize({ ...READ, ...part })).reason).toBe("granted");
  }
  expect((await client.authorize({ ...READ, resource: { subTenant: "b" } })).reason).toBe(
    "sub_tenant_mismatch",
  );
  expect(
    (await client.authorize({ ...READ, credential: { kind: { case: undefined } } })).reason,
  ).toBe("token_missing");
  expect((await client.admin.listAuditEvents({ since: timestampFromMs(0) })).events).not.toEqual(
    [],
  );
  const { config } = await client.admin.getConfig();
  const applied = await client.admin.applyConfig({ source: { case: "config", value: config } });
  expect(applied.tenants).toMatchObject([{ tenant: "acme", changed: [] }]);
});

test("a getter of a class counts as a key", async () => {
  class Row {
    get sub_tenant() {
      return "b";
    }
  }
  await expect(client.authorize({ ...READ, resource: new Row() })).rejects.toThrow(
    "the nearest is subTenant",
  );
});
