import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { keyOf } from "../../support/clients.js";
import { begin } from "../../support/raw-http.js";
import { CORE, ENTERPRISE, MESSAGES, op, refs, useScim } from "./client.js";

const start = useScim();
const work = { type: "work", value: "Kai@Example.com" };
const home = { type: "home", value: "k@example.org" };

test.each([
  [
    "any letter case",
    op("Replace", 'Emails[Type eq "work"].Value', "x"),
    { emails: [{ value: "x" }, home] },
  ],
  [
    "only booleans are coerced",
    op("Add", "", { active: "False", title: "False" }),
    { active: false, title: "False" },
  ],
  ["a lower-case boolean", op("replace", "active", "false"), { active: false }],
  [
    "keys as paths",
    op("replace", undefined, {
      "name.givenName": "K",
      [`${ENTERPRISE}:department`]: "D",
      [`${CORE}:User:title`]: "T",
    }),
    { name: { givenName: "K", familyName: "Oda" }, title: "T", [ENTERPRISE]: { department: "D" } },
  ],
  [
    "add makes an element",
    op("Add", 'ims[type eq "work"].value', "x"),
    { ims: [{ type: "work", value: "x" }] },
  ],
  [
    "so does replace",
    op("Replace", 'ims[type eq "work"].value', "x"),
    { ims: [{ type: "work", value: "x" }] },
  ],
  [
    "a quoted boolean",
    op("Add", 'roles[primary eq "True"].value', "b"),
    { roles: [{ primary: true, value: "b" }] },
  ],
  [
    "a bare manager",
    op("Add", `${ENTERPRISE}:manager`, "m"),
    { [ENTERPRISE]: { manager: { value: "m" } } },
  ],
  [
    "a manager in a list",
    op("Add", "manager", refs("m")),
    { [ENTERPRISE]: { manager: { value: "m" } } },
  ],
  ["removal by value", op("remove", "emails", refs(home.value)), { emails: [work] }],
  ["removal by filter", op("remove", 'emails[type eq "work"]'), { emails: [home] }],
  ["no duplicates", op("add", "emails", [home]), { emails: [work, home] }],
  [
    "one primary",
    op("add", "roles", { value: "b", primary: true }),
    { roles: [{ primary: false }, { primary: true }] },
  ],
])("patching a user: %s", async (_, operation, expected) => {
  const t = await start();
  const roles = [{ value: "a", primary: true }];
  const { path } = await t.user("kai", {
    name: { familyName: "Oda" },
    emails: [work, home],
    roles,
  });
  await t.patch(path, operation);
  expect(await t.get(path)).toMatchObject(expected);
});

test.each([
  ["by value", (a) => op("Remove", "members", refs(a)), "b"],
  ["by filter", (a) => op("remove", `members[value eq "${a}"]`), "b"],
  ["by filter in upper case", (a) => op("remove", `members[value eq "${a.toUpperCase()}"]`), "b"],
  ["by two filters", (a, b) => op("remove", `members[value eq "${a}" or value eq "${b}"]`), ""],
  ["with an empty list", () => op("remove", "members", []), "ab"],
  ["with no value", () => op("remove", "members"), ""],
  ["by replacing", (a) => op("replace", "members", refs(a, randomUUID(), "stranger")), "a"],
  ["with no path", (a) => op("replace", undefined, { members: refs(a) }), "a"],
  ["with the schema as the path", (a) => op("replace", `${CORE}:Group`, { members: refs(a) }), "a"],
])("removing members %s, twice", async (_, operation, left) => {
  const t = await start();
  const ids = { a: (await t.user("a")).id, b: (await t.user("b")).id };
  const group = await t.group("staff", [ids.a, ids.b]);
  for (let i = 0; i < 2; i++) {
    await t.patch(group.path, operation(ids.a, ids.b));
  }
  expect(await t.members(group)).toEqual([...left].map((name) => ids[name]).sort());
  for (const sub of "ab") {
    expect((await t.resolve({ sub })).groups).toEqual(left.includes(sub) ? ["staff"] : []);
  }
});

test("a whole membership may be a large body", async () => {
  const t = await start();
  const [a, b] = [await t.user("a"), await t.user("b")];
  const group = await t.group("staff", [a.id]);
  const members = [...Array.from({ length: 5000 }, () => randomUUID()), b.id].map((value) => ({
    value,
    display: "x".repeat(400),
  }));
  expect((await t.put(group.path, { displayName: "staff", members })).members).toMatchObject(
    refs(b.id),
  );
});

test.each([
  [op("move", "displayName", "x"), "invalidSyntax"],
  [op("remove"), "noTarget"],
  [op("remove", "displayName"), "invalidValue"],
  [op("add", "a b", 1), "invalidPath"],
  [op("add", "__proto__.x", 1), "invalidPath"],
  [op("add", "members.value", "x"), "mutability"],
  [op("remove", 'members[display eq "kai"]'), "invalidFilter"],
  [op("remove", "members", [{ display: "kai" }]), "invalidValue"],
  [op("replace", "displayName", "taken"), "uniqueness"],
])("a patch that ends in %j changes nothing", async (operation, scimType) => {
  const t = await start();
  await t.group("taken");
  const { path } = await t.group("staff", [(await t.user("kai")).id]);
  const state = () =>
    Promise.all([t.get(path), t.resolve({ sub: "kai" }), t.events("directory.provisioned")]);
  const before = await state();
  const { status, body } = await t.tryPatch(
    path,
    op("remove", "members"),
    op("add", "externalId", "x"),
    operation,
  );
  expect(status).toBe(scimType === "uniqueness" ? 409 : 400);
  expect(body).toEqual({
    schemas: [`${MESSAGES}:Error`],
    status: `${status}`,
    scimType,
    detail: expect.any(String),
  });
  expect(await state()).toEqual(before);
});

test("values read back as sent, without what is not the client's to write", async () => {
  const t = await start();
  const sent = {
    userName: "CORP\\Kai",
    active: false,
    emails: [work],
    [ENTERPRISE]: { division: " É " },
    own: [1],
  };
  const echoed = { id: "mine", meta: { created: "never" }, groups: refs("g"), password: "p" };
  const { status, headers, body } = await t.send(
    "POST",
    "/Users",
    { ...sent, ...echoed },
    "application/json",
  );
  expect([status, headers.get("content-type")]).toEqual([201, "application/scim+json"]);
  const meta = expect.objectContaining({ resourceType: "User", location: headers.get("location") });
  const id = expect.stringMatching(/^.{36}$/);
  expect(body).toEqual({ ...sent, schemas: [`${CORE}:User`, ENTERPRISE], id, groups: [], meta });
  expect((await t.get("/Users")).Resources).toEqual([body]);
  expect(await t.find("/Users", 'userName eq "corp\\\\kai"')).toEqual([body.id]);
});

test("the filters that providers send", async () => {
  const t = await start();
  const kai = await t.user("Kai", { externalId: "E1", emails: [work, home] });
  const group = await t.group("Staff", [kai.id, (await t.user("lou")).id]);
  for (const [filter, found] of [
    ['userName eq "KAI" and externalId eq "E1"', true],
    ['externalId eq "e1"', false],
    ['emails[type eq "work"].value eq "kai@example.com"', true],
    [`emails[type eq "work"].value eq "${home.value}"`, false],
    [`userName eq "${randomUUID()}"`, false],
    [
      `groups.value eq "${group.id}" and meta.created gt "2001-01-01T00:00:00Z" and emails pr`,
      true,
    ],
  ]) {
    expect(await t.find("/Users", filter), filter).toEqual(found ? [kai.id] : []);
  }
  for (const filter of [
    `id eq "${group.id}" and members eq "${kai.id}"`,
    `members[value eq "${kai.id}"]`,
  ]) {
    expect((await t.get("/Groups", { filter })).Resources[0].members).toHaveLength(2);
  }
  const { Resources } = await t.get(
    "/Groups?filter=displayName+eq+%22staff%22&excludedAttributes=members",
  );
  expect(Object.keys(Resources[0]).sort()).toEqual(["displayName", "id", "meta", "schemas"]);
  for (const filter of [
    "userName eq",
    "a pr b",
    "a pr constructor b pr",
    `a eq "${"x".repeat(5000)}"`,
  ]) {
    expect((await t.send("POST", "/Users/.search", { filter })).body.scimType).toBe(
      "invalidFilter",
    );
  }
});

test("pages count from one, keep their order and give the true total", async () => {
  const t = await start();
  const users = [];
  for (const name of "ecadb") {
    users.push(await t.user(name));
  }
  await t.patch(users[1].path, op("add", "title", "moved"));
  for (const filter of ["", "userName pr"]) {
    const page = (startIndex, count) => t.get("/Users", { filter, startIndex, count });
    const Resources = [{ userName: "c" }, { userName: "a" }];
    expect(await page(2, 2)).toMatchObject({
      totalResults: 5,
      startIndex: 2,
      itemsPerPage: 2,
      Resources,
    });
    expect(await page(-3, 100)).toMatchObject({ startIndex: 1, itemsPerPage: 5 });
    for (const empty of [await page(6, 2), await page(1, 0), await page(1, -1)]) {
      expect(empty).toMatchObject({ totalResults: 5, Resources: [] });
    }
  }
});

test("attributes are selected down to their parts", async () => {
  const t = await start();
  const { id, path } = await t.user("kai", {
    emails: [work],
    [ENTERPRISE]: { division: "a", department: "b" },
  });
  expect(await t.get(path, { attributes: `EMAILS.type, ${ENTERPRISE}:division` })).toEqual({
    schemas: [`${CORE}:User`, ENTERPRISE],
    id,
    emails: [{ type: "work" }],
    [ENTERPRISE]: { division: "a" },
  });
  const rest = await t.get(path, { excludedAttributes: "id,emails.type,meta" });
  expect([rest.id, rest.emails, rest.meta]).toEqual([id, refs(work.value), undefined]);
});

test("discovery describes the service", async () => {
  const t = await start();
  expect(await t.get("/ServiceProviderConfig")).toMatchObject({
    patch: { supported: true },
    bulk: { supported: false },
  });
  for (const [path, ids] of [
    ["/ResourceTypes", ["User", "Group"]],
    ["/Schemas", [`${CORE}:User`, `${CORE}:Group`, ENTERPRISE]],
  ]) {
    expect((await t.get(path)).Resources).toEqual(
      await Promise.all(ids.map((id) => t.get(`${path}/${id}`))),
    );
  }
});

test.each([
  ["GET", "/Users/%00", undefined, 404],
  ["GET", "/Schemas/none", undefined, 404],
  ["GET", "/Nothing", undefined, 404],
  ["GET", "/Users?count=many", undefined, 400],
  ["POST", "/Bulk", {}, 501],
  ["POST", "/Users", "{", 400],
  ["POST", "/Users", {}, 400],
  ["POST", "/Users", { userName: "a\0b" }, 400],
  ["POST", "/Users", { userName: "a", active: "no" }, 400],
  ["POST", "/Users", { userName: "a", title: "x".repeat(300_000) }, 400],
  ...["filter", "count", "attributes"].map((name) => [
    "POST",
    "/Users/.search",
    { [name]: { toString: 1 } },
    400,
  ]),
])("error %#: %s %s", async (method, path, body, status) => {
  const reply = await (await start()).send(method, path, body);
  expect(reply).toMatchObject({
    status,
    body: { schemas: [`${MESSAGES}:Error`], status: `${status}` },
  });
});

test.each([
  [false, 1000, 401],
  [true, 65 * 1024 * 1024, 413],
])(
  "with key %s and %i bytes announced, %i comes before the body",
  async (known, length, status) => {
    const t = await start();
    const headers = {
      authorization: `Bearer ${keyOf(known ? t.id : "nobody")}`,
      "content-length": length,
    };
    const { stream, reply } = begin(t.server.url, {
      path: `/t/${t.id}/scim/v2/Users`,
      headers,
      http2: false,
    });
    stream.write("{");
    expect((await reply).status).toBe(status);
  },
);

test.each(['{"active": false, "Active": true}', '{"active": false, "active": true}'])(
  "a patch of %s is refused",
  async (value) => {
    const t = await start();
    const { path } = await t.user("kai");
    expect(
      (await t.send("PATCH", path, `{"Operations": [{"op": "replace", "value": ${value}}]}`))
        .status,
    ).toBe(400);
  },
);
