import { expect, test } from "vitest";
import { keyOf } from "../../support/clients.js";
import { signer, useTenants } from "../../support/tenants.js";

const newTenant = useTenants();
const user = (id) => ({ type: "user", id });
const READ = {
  subject: user("ada@example.com"),
  action: { name: "cases:read" },
  resource: { type: "case", id: "1" },
};
const NICK = { subject: user("nick") };

async function setUp(more) {
  const t = await newTenant(more);
  const post = async (endpoint, body, headers) => {
    const response = await fetch(`${t.server.url}/t/${t.id}/access/v1/${endpoint}`, {
      method: "POST",
      headers: {
        "content-type": "application/json",
        authorization: `Bearer ${keyOf(t.id)}`,
        ...headers,
      },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    return {
      status: response.status,
      requestId: response.headers.get("x-request-id"),
      ...(await response.json()),
    };
  };
  return { ...t, post };
}

test("subjects come from assignments, the directory and tokens, each within its type", async () => {
  const { post, sync } = await setUp();
  await sync([
    { externalId: "sam", groups: ["case-submitters"] },
    { externalId: "gone", groups: ["case-reviewers"], disabled: true },
  ]);
  for (const [subject, owner, reason] of [
    [READ.subject, "x", "granted"],
    [user("sam"), "sam", "granted"],
    [user("sam"), "x", "no_grant"],
    [user("gone"), "x", "principal_disabled"],
    [
      { ...user("nick"), properties: { roles: ["admin"], groups: ["case-reviewers"] } },
      "x",
      "no_grant",
    ],
    [{ type: "group", id: "ada@example.com" }, "x", "principal_unknown"],
    [{ type: "token", id: await signer.sign({ sub: "ada@example.com" }) }, "x", "granted"],
    [
      { type: "token", id: await signer.sign({ sub: "ada@example.com", exp: 1 }) },
      "x",
      "token_expired",
    ],
  ]) {
    const body = {
      ...READ,
      subject,
      resource: { ...READ.resource, properties: { owner } },
      unknown: 1,
    };
    expect(await post("evaluation", body, { "x-request-id": "r1" })).toMatchObject({
      status: 200,
      requestId: "r1",
      decision: reason === "granted",
      context: { reason },
    });
  }
});

test.each([
  [undefined, [{}, NICK, {}], [true, false, true]],
  ["execute_all", [NICK, { action: 1 }, null, {}], [false, false, false, true]],
  ["deny_on_first_deny", [{}, NICK, {}], [true, false]],
  ["deny_on_first_deny", [{ action: 1 }, {}], [false]],
  ["permit_on_first_permit", [NICK, {}, NICK], [false, true]],
])("%s over %j gives %j", async (evaluations_semantic, evaluations, decisions) => {
  const { post } = await setUp();
  const reply = await post("evaluations", {
    ...READ,
    evaluations,
    options: { evaluations_semantic },
  });
  expect(reply.evaluations.map(({ decision }) => decision)).toEqual(decisions);
});

test("an item replaces a default whole, and a batch with no items is one evaluation", async () => {
  const { post } = await setUp({
    rules: [{ name: "r", effect: "deny", scopes: ["*"], when: "has(context.block)" }],
  });
  const reply = await post("evaluations", {
    ...READ,
    context: { block: 1 },
    evaluations: [{}, { context: {} }, { resource: { id: "2" } }],
  });
  expect(reply.evaluations).toMatchObject([
    { decision: false },
    { decision: true },
    { decision: false, context: { error: { status: 400 } } },
  ]);
  expect(await post("evaluations", { ...READ, evaluations: [] })).toMatchObject({ decision: true });
});

test("an item's null context leaves the batch's in force", async () => {
  const { post } = await setUp({
    rules: [{ name: "r", effect: "deny", scopes: ["*"], when: "has(context.block)" }],
  });
  const reply = await post("evaluations", {
    ...READ,
    context: { block: 1 },
    evaluations: [{ context: null }],
  });
  expect(reply.evaluations).toMatchObject([{ context: { reason: "denied_by_rule" } }]);
});

test("a sub-tenant or realm that is misplaced or misspelt is refused, not dropped", async () => {
  const { post } = await setUp({ sub_tenants: { a: {}, b: {} } });
  const ask = (subject, resource) =>
    post("evaluation", {
      ...READ,
      subject: { ...READ.subject, ...subject },
      resource: { ...READ.resource, ...resource },
    });
  const [inA, inB] = ["a", "b"].map((sub_tenant) => ({ properties: { sub_tenant } }));
  expect((await ask(inA, inB)).context.reason).toBe("sub_tenant_mismatch");
  expect(
    (await ask(inA, { properties: { sub_tenant: "a", subTenant: "the application's" } })).decision,
  ).toBe(true);
  for (const [subject, resource, right] of [
    [inA, { sub_tenant: "b" }, "resource.properties.sub_tenant"],
    [inA, { properties: { subTenant: "b" } }, "resource.properties.sub_tenant"],
    [{ subTenant: "a" }, inB, "subject.properties.sub_tenant"],
    [{ properties: { "Sub-Tenant": "a" } }, inB, "subject.properties.sub_tenant"],
    [{ realm: "partners" }, {}, "subject.properties.realm"],
  ]) {
    expect(await ask(subject, resource)).toMatchObject({
      status: 400,
      message: expect.stringContaining(right),
    });
  }
});

test("a key that comes twice is refused, and text that only looks like one is not", async () => {
  const { post } = await setUp();
  const withProperties = (text) =>
    JSON.stringify(READ).replace('"id":"1"', `"id":"1","properties":${text}`);
  expect(
    (await post("evaluation", withProperties('{"sub_tenant":"b", "sub_\\u0074enant" :""}'))).status,
  ).toBe(400);
  const lookalike = JSON.stringify({ a: '"a": "a":', b: [{ a: "\\" }, { a: ":" }] });
  expect((await post("evaluation", withProperties(lookalike))).decision).toBe(true);
});

test("a malformed request is 400", async () => {
  const { post } = await setUp();
  const parts = [
    { subject: undefined },
    { subject: { id: "a" } },
    { action: { name: "" } },
    { resource: { type: "case", id: 1 } },
    { context: [] },
  ];
  for (const body of ["{", "[]", ...parts.map((part) => ({ ...READ, ...part }))]) {
    expect((await post("evaluation", body)).status, JSON.stringify(body)).toBe(400);
  }
  for (const part of [
    { evaluations: {} },
    { evaluations: Array(1001).fill({}) },
    { options: { evaluations_semantic: "any" } },
  ]) {
    expect((await post("evaluations", { ...READ, ...part })).status).toBe(400);
  }
  expect((await post("evaluation", READ, { "content-type": "text/plain" })).status).toBe(400);
});

test.each(["evaluation", "evaluations"])(
  "%s needs this tenant's key, with decide",
  async (endpoint) => {
    const other = await setUp();
    const { post } = await setUp({
      clients: { idle: { secret: keyOf(`${endpoint}-idle`), permissions: ["sync"] } },
    });
    for (const [key, status] of [
      ["", 401],
      [keyOf("unknown"), 401],
      [keyOf(`${endpoint}-idle`), 403],
      [keyOf(other.id), 403],
    ]) {
      expect((await post(endpoint, READ, { authorization: `Bearer ${key}` })).status).toBe(status);
    }
  },
);

test("the metadata names the endpoints, at both addresses", async () => {
  const { id, server } = await setUp();
  const base = `${server.url}/t/${id}`;
  for (const url of [
    `${base}/.well-known/authzen-configuration`,
    `${server.url}/.well-known/authzen-configuration/t/${id}`,
  ]) {
    expect(await (await fetch(url)).json()).toEqual({
      policy_decision_point: base,
      access_evaluation_endpoint: `${base}/access/v1/evaluation`,
      access_evaluations_endpoint: `${base}/access/v1/evaluations`,
    });
  }
  expect((await fetch(`${server.url}/t/nobody/.well-known/authzen-configuration`)).status).toBe(
    404,
  );
});
