import { Attribute, Change } from "ldapts";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { ADMIN_TOKEN, keyOf } from "../support/clients.js";
import { query } from "../support/database.js";
import { spawnVerdict } from "../support/process.js";
import { startVerdict } from "../support/server.js";
import { group, groupDn, PEOPLE, person, personDn, startSlapd } from "../support/slapd.js";
import { useTenants } from "../support/tenants.js";

const crowd = Array.from({ length: 2100 }, (_, i) => `u${i}`);
const named = (cn) => `cn=${cn},${PEOPLE}`;
const LDIF = [
  person("twin", { cn: "one" }, named("one")),
  person("Pat", { cn: "three" }, named("three")),
  ...[...crowd, "rita"].map((uid) => person(uid)),
  person("off", { userAccountControl: "514" }),
  person("twin", { cn: "two" }, named("two")),
  person("pat", { cn: "four" }, named("four")),
  group("case-submitters", [...crowd.map(personDn), personDn("off"), named("one"), named("three")]),
  group("team", [personDn("rita"), groupDn("case-reviewers")]),
  group("division", [groupDn("team")]),
  group("case-reviewers", [groupDn("division"), named("two")]),
].join("");
// The account that reads is a person too.
const EVERYONE = crowd.length + 7;
const limited = (total) => `sizelimit size.soft=500 size.hard=500 size.prtotal=${total}`;
const LONG_WAIT = { timeout: 20_000 };

const newTenant = useTenants();
let slapd;
beforeAll(async () => {
  slapd = await startSlapd({ ldif: LDIF, config: limited("unlimited") });
});
afterAll(() => slapd.close());

const from = (server, more, settings) => ({
  directory: { ldap: { corp: { ldap: server.settings(settings), every_seconds: 0, ...more } } },
});
const pull = async (t, more) => (await t.api.pullDirectory({ source: "corp", ...more })).result;
const statusOf = async (t) => (await t.api.getDirectoryStatus({})).sources[0];

test("it pages past the size limit, and follows nested and cyclic groups", async () => {
  const t = await newTenant(from(slapd));
  expect(await pull(t, { dryRun: true })).toMatchObject({ added: EVERYONE });
  expect(await statusOf(t)).toBeUndefined();
  expect(await pull(t)).toMatchObject({ added: EVERYONE, skipped: 0 });
  expect(await t.reason({ sub: "u2099" }, "cases:submit")).toBe("granted");
  expect((await t.resolve({ sub: "rita" })).groups).toEqual(["case-reviewers", "division", "team"]);
  expect(await t.resolve({ sub: "off" })).toBe("principal_disabled");
  const env = { VERDICT_KEY: ADMIN_TOKEN, VERDICT_URL: t.server.url, VERDICT_TENANT: t.id };
  expect(await spawnVerdict(["directory", "pull", "corp"], env).exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("0 added, 0 updated, 2,107 unchanged"),
  });
  await t.configure(from(slapd, {}, { nested_groups: "off" }));
  await pull(t);
  expect((await t.resolve({ sub: "rita" })).groups).toEqual(["team"]);
});

test("entries that share a user name are refused, until one of them has it alone", async () => {
  const t = await newTenant(from(slapd));
  await pull(t);
  for (const sub of ["twin", "Pat", "pat"]) {
    expect(await t.resolve({ sub })).toBe("principal_disabled");
  }
  expect(t.server.logs).toContainEqual(
    expect.objectContaining({ tenant: t.id, usernames: ["twin", "pat"] }),
  );
  await t.configure(from(slapd, { filter: "(&(objectClass=person)(!(cn=two)))" }));
  await pull(t);
  expect((await t.resolve({ sub: "twin" })).groups).toEqual(["case-submitters"]);
});

test("a partial read removes nobody, and shows in the status until a pull succeeds", async () => {
  const cut = await startSlapd({ ldif: LDIF, config: limited(2000) });
  onTestFinished(cut.close);
  const t = await newTenant(from(slapd));
  await pull(t);
  const fails = async (cause) => {
    await expect(pull(t, { force: true })).rejects.toThrow(cause);
    const failure = expect.stringMatching(cause);
    expect(await statusOf(t)).toMatchObject({ totalEntries: EVERYONE, removedEntries: 0, failure });
  };
  await t.configure(from(cut));
  await fails(/SizeLimit/);
  await cut.stop();
  await fails(/ECONNREFUSED/);
  await t.configure(from(slapd, {}, { bind_password: "wrong" }));
  await fails(/InvalidCredentials/);
  await expect.poll(() => t.events("directory.sync_failed"), LONG_WAIT).toHaveLength(3);
  await t.configure(from(slapd, { filter: "(uid=rita)" }));
  await expect(pull(t)).rejects.toThrow("would remove 2106 of 2107");
  await t.configure(from(slapd));
  await pull(t);
  expect((await statusOf(t)).failure).toBe("");
});

test("on a schedule, changes reach live tokens", async () => {
  const ldif = [
    ...["a", "b", "c", "d"].map((uid) => person(uid)),
    group("case-reviewers", [..."abcd"].map(personDn)),
  ];
  const small = await startSlapd({ ldif: ldif.join("") });
  onTestFinished(small.close);
  const t = await newTenant(from(small, { every_seconds: 1 }));
  const reasons = () => Promise.all([..."abcd"].map((sub) => t.reason({ sub }, "cases:read")));
  await expect.poll(reasons, LONG_WAIT).toEqual(Array(4).fill("granted"));
  const change = (operation, type, value) =>
    new Change({ operation, modification: new Attribute({ type, values: [value] }) });
  await small.asRoot(async (client) => {
    await client.del(personDn("a"));
    await client.modify(personDn("b"), change("add", "nsAccountLock", "true"));
    await client.modify(groupDn("case-reviewers"), change("delete", "member", personDn("c")));
  });
  await expect
    .poll(reasons, LONG_WAIT)
    .toEqual(["principal_disabled", "principal_disabled", "no_grant", "granted"]);
  await t.configure();
});

test("one replica pulls at a time, and a dead one's turn runs out", async () => {
  const t = await newTenant(from(slapd));
  const { databaseUrl } = t.server;
  const other = await startVerdict(undefined, { databaseUrl });
  onTestFinished(other.close);
  await t.configure(from(slapd, { every_seconds: 300 }));
  await expect.poll(() => t.events("directory.synced"), LONG_WAIT).not.toHaveLength(0);
  const hold = (time) =>
    query(
      databaseUrl,
      "update directory_sources set lease = 'elsewhere', lease_until = now() + $2::interval where tenant = $1",
      [t.id, time],
    );
  await hold("1 hour");
  const second = { api: other.as(keyOf(t.id)) };
  for (const each of [t, second]) {
    await expect(pull(each)).rejects.toThrow("is being pulled now");
  }
  expect(await t.events("directory.synced")).toHaveLength(1);
  await t.configure(from(slapd));
  await hold("-1 second");
  expect(await pull(second)).toMatchObject({ unchanged: EVERYONE });
});
