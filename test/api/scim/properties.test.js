import fc from "fast-check";
import { expect, test } from "vitest";
import { CORE, DISABLED, ENTERPRISE, useScim } from "./client.js";

const start = useScim();
const SLOW = { timeout: 120_000 };
const WORDS = ["a", "A", "ab", "b", 'q"]', "c\\d", ""];
const word = fc.constantFrom(...WORDS);
const COMPARE = {
  eq: (a, b) => a === b,
  co: (a, b) => a.includes(b),
  sw: (a, b) => a.startsWith(b),
  ew: (a, b) => a.endsWith(b),
  gt: (a, b) => a > b,
  le: (a, b) => a <= b,
};
const VALUES = {
  userName: (user) => [user.userName],
  externalId: (user) => [user.externalId],
  title: (user) => [user.title],
  "emails.value": (user) => user.emails.map(({ value }) => value),
  'emails[type eq "work"].value': (user) =>
    user.emails.filter(({ type }) => type === "work").map(({ value }) => value),
};

/** A filter's text, with a function that says the same. */
const { filter } = fc.letrec((tie) => ({
  filter: fc.oneof(
    { maxDepth: 3 },
    fc
      .tuple(
        fc.constantFrom(...Object.keys(VALUES)),
        fc.constantFrom("eq", "eq", "eq", ...Object.keys(COMPARE)),
        word,
      )
      .map(([path, op, wanted]) => {
        const fold = (text) => (path === "externalId" ? text : text.toLowerCase());
        return [
          `${path} ${op} ${JSON.stringify(wanted)}`,
          (user) =>
            VALUES[path](user).some(
              (each) => each !== undefined && COMPARE[op](fold(each), fold(wanted)),
            ),
        ];
      }),
    tie("filter").map(([text, holds]) => [`not (${text})`, (user) => !holds(user)]),
    fc
      .tuple(tie("filter"), tie("filter"))
      .map(([[a, p], [b, q]]) => [`${a} and ${b}`, (user) => p(user) && q(user)]),
    fc
      .tuple(tie("filter"), tie("filter"))
      .map(([[a, p], [b, q]]) => [`(${a} OR ${b})`, (user) => p(user) || q(user)]),
  ),
}));

test("filters agree with a naive evaluator, by index and by scan", SLOW, async () => {
  const t = await start();
  const users = [];
  for (const [i, userName] of WORDS.slice(1, -1).entries()) {
    const emails = ["work", "home"].map((type, j) => ({
      type,
      value: WORDS[(i + 3 * j) % WORDS.length],
    }));
    const user = {
      userName,
      externalId: i % 2 ? undefined : userName,
      title: i ? WORDS[i + 2] : undefined,
      emails,
    };
    users.push({ ...user, ...(await t.user(userName, user)) });
  }
  const agrees = async ([text, holds]) => {
    const expected = users.filter(holds).map(({ id }) => id);
    expect(await t.find("/Users", text)).toEqual(expected);
    // No index serves a negation.
    expect(await t.find("/Users", `not (not (${text}))`)).toEqual(expected);
  };
  const examples = [
    [['emails.value eq ""', (user) => user.emails.some(({ value }) => value === "")]],
  ];
  await fc.assert(fc.asyncProperty(filter, agrees), { seed: 6, numRuns: 150, examples });
});

const name = fc.constantFrom(
  ..."active emails value name manager members primary own __proto__ __PROTO__ constructor prototype toString".split(
    " ",
  ),
  ENTERPRISE,
  `${CORE}:User`,
);
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, false, "False", "", "x", "\0", "\ud800", 7),
    fc.array(tie("json"), { maxLength: 2 }),
    fc.dictionary(name, tie("json"), { maxKeys: 3 }),
  ),
}));
const dotted = fc.array(name, { minLength: 1, maxLength: 3 }).map((keys) => keys.join("."));
const term = fc
  .tuple(
    dotted,
    fc.constantFrom('eq "x"', 'eq ""', "eq null", "gt 1", "pr", "co false", 'ne "\\u0000"', "eq ("),
  )
  .map((parts) => parts.join(" "));
const path = fc.oneof(
  fc.constant(undefined),
  name,
  dotted,
  fc
    .tuple(name, term, fc.constantFrom("", ".value", ".constructor"))
    .map(([a, b, c]) => `${a}[${b}]${c}`),
);
const operation = fc.record({ op: fc.constantFrom("add", "replace", "remove"), path, value: json });

test(
  "no patch or filter breaks the server, pollutes a prototype or reactivates",
  SLOW,
  async () => {
    const t = await start();
    const own = { value: { toString: 1 } };
    const kai = await t.user("kai", { active: false, own });
    expect(await t.find("/Users", 'own eq "x"')).toEqual([]);
    const group = await t.group("case-reviewers", [kai.id]);
    const ask = await t.live("kai");
    const builtIns = () =>
      [Object, Object.prototype, Array.prototype, Object.prototype.toString].map(Reflect.ownKeys);
    const before = builtIns();
    const seen = new Set();
    const holds = async (operations, filter) => {
      for (const { status } of [
        await t.tryPatch(kai.path, ...operations),
        await t.tryPatch(group.path, ...operations),
        await t.send("POST", "/Users/.search", { filter }),
      ]) {
        expect([200, 204, 400]).toContain(status);
        seen.add(status);
      }
      expect(await ask()).toBe(DISABLED);
    };
    const operations = fc.array(operation, { minLength: 1, maxLength: 2 });
    await fc.assert(fc.asyncProperty(operations, fc.oneof(term, path, json), holds), {
      seed: 6,
      numRuns: 200,
      endOnFailure: true,
    });
    expect(seen.size).toBe(3);
    expect(builtIns()).toEqual(before);
  },
);
