// The OpenID AuthZEN working group's expected decisions for its todo scenario.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { keyOf } from "../support/clients.js";
import { exampleTenants } from "../support/examples.js";
import { startVerdict } from "../support/server.js";

const cases = JSON.parse(
  readFileSync(new URL("../../../shared/data/authzen/todo-decisions.json", import.meta.url)),
);
const key = keyOf("backend");

/** By how each subject's id starts. */
const PEOPLE = {
  CiRmZDA2: { email: "rick@the-citadel.com", roles: ["admin", "evil_genius"] },
  CiRmZDE2: { email: "morty@the-citadel.com", roles: ["editor"] },
  CiRmZDI2: { email: "summer@the-smiths.com", roles: ["editor"] },
  CiRmZDM2: { email: "beth@the-smiths.com", roles: ["viewer"] },
  CiRmZDQ2: { email: "jerry@the-smiths.com", roles: ["viewer"] },
};

let verdict;
beforeAll(async () => {
  verdict = await startVerdict(exampleTenants("authzen/todo.yaml", { BACKEND_KEY: key }));
  const ids = new Set(cases.evaluation.map(({ request }) => request.subject.id));
  const entries = [...ids].map((externalId) => ({ externalId, ...PEOPLE[externalId.slice(0, 8)] }));
  expect(await verdict.as(key).directorySync({ entries })).toMatchObject({ added: 5, errors: [] });
});
afterAll(() => verdict?.close());

async function post(endpoint, request) {
  const response = await fetch(`${verdict.url}/t/todo/access/v1/${endpoint}`, {
    method: "POST",
    headers: { authorization: `Bearer ${key}`, "content-type": "application/json" },
    body: JSON.stringify(request),
  });
  expect(response.status).toBe(200);
  return response.json();
}

test("the file has every case", () => {
  expect([cases.evaluation.length, cases.evaluations.length]).toEqual([40, 3]);
});

test.each(cases.evaluation)(
  "evaluation %#: $request.action.name is $expected",
  async ({ request, expected }) => {
    expect(await post("evaluation", request)).toMatchObject({ decision: expected });
  },
);

test.each(cases.evaluations)("evaluations %#", async ({ request, expected }) => {
  expect(await post("evaluations", request)).toMatchObject({ evaluations: expected });
});
