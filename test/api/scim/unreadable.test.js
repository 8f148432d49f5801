import { expect, test } from "vitest";
import { CORE, DISABLED, op, useScim } from "./client.js";

const start = useScim();

test.each([
  [{ active: [] }],
  [{ active: [null] }],
  [{ active: 0 }],
  [{ active: false, Active: true }],
])("%j does not make an active user", async (status) => {
  const t = await start();
  const { status: code, body } = await t.send("POST", "/Users", { userName: "kai", ...status });
  expect([code, body.scimType]).toEqual([400, "invalidValue"]);
  expect(body.detail).toContain("active");
});

test("a dot after the schema's URN still names active", async () => {
  const t = await start();
  const key = `${CORE}:User.active`;
  await t.patch((await t.user("kai")).path, op("replace", key, false));
  await t.user("lou", { [key]: false });
  for (const sub of ["kai", "lou"]) {
    expect(await t.resolve({ sub })).toBe(DISABLED);
  }
});

test.each([[[{ value: null }]], [[{}]], [""]])(
  "removing the members %j does not seem to succeed",
  async (members) => {
    const t = await start();
    const { path } = await t.group("case-reviewers", [(await t.user("kai")).id]);
    expect((await t.tryPatch(path, op("remove", "members", members))).status).toBe(400);
  },
);
