// biome-ignore-all lint/suspicious/noTemplateCurlyInString: references are written this way
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { checkConfig } from "../../src/config/check.js";
import { loadConfig, parseConfig } from "../../src/config/load.js";
import { Findings, problemsIn, refusedConfig } from "../../src/config/problems.js";
import { redact } from "../../src/config/secrets.js";
import { adoptSecrets, openConfig, sealConfig } from "../../src/config/stored.js";
import { newEncryptionKey, SecretBox } from "../../src/store/secret-box.js";

const folder = mkdtempSync(join(tmpdir(), "verdict-config-"));
afterAll(() => rmSync(folder, { recursive: true }));

const KEY = "k".repeat(32);
/** The tenant's lines start at line 3. */
const tenant = (text) => `tenants:\n  acme:\n${text.replace(/^/gm, "    ")}\n`;
const provider = (fields) => `providers:\n  p: {issuer: "https://x.example", ${fields}}`;
const rule = (line) => `rules:\n- name: r\n  effect: allow\n  scopes: [a]\n  ${line}`;

function load(content, env = {}) {
  writeFileSync(join(folder, "v.yaml"), content);
  const loaded = loadConfig(join(folder, "v.yaml"), env);
  expect(checkConfig(loaded)).toBeInstanceOf(Array);
  return loaded.config.tenants.acme;
}

test("the reference example loads", () => {
  const acme = load(readFileSync(new URL("example.yaml", import.meta.url)), {
    GATEWAY_KEY: KEY,
    WORKFLOW_KEY: `${KEY}2`,
  });
  expect(acme).toMatchObject({
    clients: { gateway: { secret: KEY } },
    tokens: { ttlSeconds: 3600 },
  });
  expect(acme.assignments[3]).toMatchObject({ realm: "ci", value: "42" });
  expect(acme.routes).toMatchObject([
    { public: true },
    { path: "/cases/{id}" },
    { methods: ["POST"] },
  ]);
});

test.each([
  ["roles:\n  a:\n    scoeps: [x]", 5, 'did you mean "scopes"'],
  ["roles:\n  a: {}\n  a: {}", 5, "repeated"],
  ["roles:\n  admin: {}\n  b: {inherits: [admn]}", 5, 'unknown role "admn"; did you mean "admin"'],
  ["roles:\n  a: {inherits: [b]}\n  b: {inherits: [a]}", 4, "cycle"],
  ["roles: {a: {scopes: [a b]}}", 3, "white space"],
  ["authorization: {type: rbac}", 3, "must be one of"],
  [`clients: {"a b": {secret: ${KEY}}}`, 3, "is not a valid name: use up to 63"],
  [provider("type: oidc, audiences: a, realm: a/b"), 4, "is not a valid name: use up to 63"],
  ["gateway: {token_header: a/b}", 3, "token_header: does not match"],
  ["tokens: {ttl_seconds: 0}", 3, "ttl_seconds"],
  ["directory: {required: maybe}", 3, "true or false"],
  ["assignments: [{subject: a, roles: [constructor]}]", 3, "unknown role"],
  ["assignments: [{subject: a, group: b}]", 3, "exactly one"],
  ["assignments: [{claim: groups, value: g}]", 3, "group: g"],
  [rule("roles:"), 7, "no value"],
  [rule("when:"), 7, "no value"],
  [rule("when: principal.emial == ''"), 7, '"email"'],
  [rule("when: a =="), 7, "not a valid condition: at 1:3: found ="],
  [rule("when: !has(context.x)"), 7, "quotes"],
  [rule("when: ! has(context.x)"), 7, "quotes"],
  [rule("when: ${UNSET}"), 7, "not set"],
  [provider("type: oidc"), 4, "audiences: is required"],
  [provider("type: oidc, audiences: a, realm: client"), 4, "reserved"],
  [provider("type: oidc, audiences: a, algorithms: [none]"), 4, "must be one of"],
  [provider("type: oidc, audiences: a, require: {a: []}"), 4, "allowed values"],
  [provider("type: jwt, audiences: a, jwks_uri: 'http://x.example'"), 4, "plain HTTP"],
  [
    provider(`type: jwt, audiences: a, secret: ${KEY}, algorithms: [HS256, RS256]`),
    4,
    "cannot mix",
  ],
  [provider("type: jwt, audiences: a, secret: short, algorithms: [HS256]"), 4, "32 bytes"],
  [`${provider("type: oidc, audiences: a")}\n  q: {type: oidc}`, 5, "needs a realm"],
  ["clients: {a: {secret: short}}", 3, "32 characters"],
  [`clients:\n  a: {secret: ${KEY}}\n  b: {secret: ${KEY}}`, 5, "one client"],
  [`clients: {a: {secret: "${KEY}" x}}`, 3, ""],
  [`clients:\n  a:\n    secret: !${KEY}`, 5, "quotes"],
  [`clients:\n  a:\n    secret: *${KEY}`, 5, "quotes"],
])("%j is refused at line %i: %s", (text, line, cause) => {
  const attempt = () => load(tenant(text));
  expect(attempt).toThrow(new RegExp(`v\\.yaml:${line}: .*${cause}`));
  expect(attempt).not.toThrow(KEY);
});

test("an error gives its problems one by one, whatever their text", () => {
  expect(problemsIn(refusedConfig(["a\n  b", "c"]))).toEqual(["a\n  b", "c"]);
  expect(problemsIn(refusedConfig(Array(23).fill("a"))).slice(19)).toEqual(["a", "and 3 more"]);
  expect(problemsIn(new Error("cannot read it"))).toEqual(["cannot read it"]);
});

test("values stay as they were typed", () => {
  const { assignments } = load(
    tenant("assignments: [{subject: 007}, {subject: 1e3}, {subject: no}]"),
  );
  expect(assignments.map(({ subject }) => subject)).toEqual(["007", "1e3", "no"]);
});

test("anchors and merges work", () => {
  const { roles } = load(
    tenant("roles:\n  a: &a {scopes: [&s x]}\n  b: {<<: *a, description: *s}"),
  );
  expect(roles.b).toMatchObject({ scopes: ["x"], description: "x" });
});

test("references expand once, and only for the process that reads the file", () => {
  writeFileSync(join(folder, "key"), `${KEY}\r\n`);
  const text = tenant('clients: {a: {secret: "${file:key}", description: "${A} $${A}"}}');
  expect(load(text, { A: '${B}"\n' }).clients.a).toMatchObject({
    secret: KEY,
    description: '${B}"\n ${A}',
  });
  expect(() => checkConfig(parseConfig(text, "api"))).toThrow(/is a reference/);
  expect(
    loadConfig('{"tenants": {"a": {"api_keys": "${A}"}}}', { A: "never" }).config.tenants.a.apiKeys,
  ).toBe("never");
});

test("UTF-8 and UTF-16 load, with or without a mark; a code page is refused", () => {
  const text = tenant("assignments: [{subject: zoë}]").replaceAll("\n", "\r\n");
  for (const each of [text, `\uFEFF${text}`]) {
    for (const bytes of [
      Buffer.from(each),
      Buffer.from(each, "utf16le"),
      Buffer.from(each, "utf16le").swap16(),
    ]) {
      expect(load(bytes).assignments[0].subject).toBe("zoë");
    }
  }
  expect(() => load(Buffer.from(text, "latin1"))).toThrow(/line 3 is not UTF-8/);
});

test("secrets are stored sealed or hashed, and survive a redacted round trip", () => {
  const sent = load(
    tenant(
      `${provider(`type: jwt, audiences: a, secret: ${KEY}1, algorithms: HS256`)}\nclients: {a: {secret: ${KEY}2}}`,
    ),
  );
  const box = new SecretBox(newEncryptionKey());
  const adopted = adoptSecrets("acme", sent, sent, new Findings());
  const stored = sealConfig(box, "acme", adopted);
  expect(stored + JSON.stringify(redact(sent))).not.toContain(KEY);
  expect(openConfig(box, "acme", stored)).toEqual(adopted);
  expect(() => openConfig(box, "other", stored)).toThrow(/not the key/);
  expect(adoptSecrets("acme", redact(adopted), adopted, new Findings())).toEqual(adopted);
});
