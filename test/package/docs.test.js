import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Code } from "@connectrpc/connect";
import { codeToString } from "@connectrpc/connect/protocol-connect";
import { afterAll, describe, expect, test } from "vitest";
import { parse, parseAllDocuments, stringify } from "yaml";
import { checkConfig } from "../../src/config/check.js";
import { loadConfig } from "../../src/config/load.js";
import { DENIAL_REASONS } from "../../src/platform/refusal.js";
import { newCertificate } from "../support/certificate.js";
import { keyOf } from "../support/clients.js";

const read = (path) => readFileSync(path, "utf8");
const filesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));
const PAGES = ["README.md", "CONTRIBUTING.md", ...filesIn("docs", ".md")];
const prose = (page) => read(page).replace(/^```.*?^```/gms, "");

describe("troubleshooting", () => {
  const rows = [
    ...read("docs/troubleshooting.md").matchAll(/^\| (`[^|]+`) \| [^|]+ \| [^|]+ \|$/gm),
  ];
  const listed = rows.flatMap(([, names]) => names.replaceAll("`", "").split(", "));

  test("has a cause and a cure for each reason and error code, and for nothing else", () => {
    const source = filesIn("src", ".ts").map(read).join("");
    const ours = [...source.matchAll(/\bCode\.([A-Z]\w+)/g)].map(([, name]) => Code[name]);
    const connects = [Code.Unknown, Code.DeadlineExceeded, Code.Unimplemented];
    // Spans name this code among the server's faults, but nothing answers with it.
    const rpcCodes = [...ours, ...connects].filter((code) => code !== Code.DataLoss);
    const family = read("src/platform/errors.ts").match(/type PublicCode =([^;]+)/)[1];
    const codes = new Set([...rpcCodes.map(codeToString), ...family.match(/\w+/g)]);
    expect(listed.sort()).toEqual(["granted", ...DENIAL_REASONS, ...codes].sort());
  });
});

describe("links", () => {
  const anchorsOf = (page) =>
    [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );

  test.each(PAGES)("those of %s lead somewhere", (page) => {
    const targets = [...prose(page).matchAll(/\]\((?!\w+:)([^)]+)\)/g)].map(([, target]) => target);
    const broken = targets.filter((target) => {
      const [path, anchor] = target.split("#");
      const file = path ? join(dirname(page), path) : page;
      return !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor));
    });
    expect(broken).toEqual([]);
  });

  test("the README leads to every page", () => {
    expect(PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
  });
});

test("the architecture lists the folders of src/, in the order that the lint enforces", () => {
  const listed = [...read("docs/architecture.md").matchAll(/^\| `([\w-]+)` \|/gm)].map(
    ([, name]) => name,
  );
  expect(listed).toEqual(parse(/LAYERS = (\[.*?\])/s.exec(read("scripts/check-layers.js"))[1]));
  expect(listed.toSorted()).toEqual(readdirSync("src").sort());
});

describe("configuration examples", () => {
  const folder = mkdtempSync(join(tmpdir(), "verdict-docs-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  writeFileSync(
    join(folder, "roles.yaml"),
    "roles: {viewer: {scopes: [a]}, analyst: {scopes: [b]}}",
  );
  writeFileSync(join(folder, "users.yaml"), "users: {ada@example.com: {roles: [analyst]}}");
  writeFileSync(join(folder, "ca.crt"), newCertificate().cert);
  writeFileSync(join(folder, "token"), keyOf("file"));
  const env = new Proxy(
    {},
    { get: (_, name) => (/KEY|SECRET|PASSWORD/.test(name) ? keyOf(name) : "https://example.com") },
  );

  const blocks = PAGES.flatMap((page) =>
    [...read(page).matchAll(/^```ya?ml\n(.*?)^```/gms)].map(([, text], i) => [
      `${page}, block ${i + 1}`,
      text,
    ]),
  );
  /** Kubernetes probes, and the cases of `verdict test`. */
  const isForeign = (tree) =>
    Array.isArray(tree) || ["readinessProbe", "cases", "tests"].some((key) => key in tree);

  /** A page shows a whole file, a part of a tenant, or one provider. */
  function whole(tree) {
    if (tree.tenants) {
      return tree;
    }
    const isProvider =
      !tree.authorization && !tree.authorization_service && Object.values(tree)[0].type;
    const part = isProvider ? { providers: tree } : tree;
    return { tenants: { acme: { roles: { submitter: { scopes: ["cases:submit"] } }, ...part } } };
  }

  test.each(blocks.filter(([, text]) => !isForeign(parse(text))))("%s loads", (_, text) => {
    const local = text.replace(
      /\$\{file:[^}]*?(ca\.crt)?\}/g,
      (_, ca) => `\${file:${ca ?? "token"}}`,
    );
    const file = join(folder, "verdict.yaml");
    writeFileSync(file, stringify(whole(parse(local))));
    expect(() => checkConfig(loadConfig(file, env))).not.toThrow();
  });

  const examples = filesIn("examples", ".yaml").filter((file) => /^tenants:/m.test(read(file)));
  test.each(examples)("%s loads", (file) => {
    expect(() => checkConfig(loadConfig(file, env))).not.toThrow();
  });

  test("every YAML file among the examples parses", () => {
    for (const file of filesIn("examples", ".yaml")) {
      expect(
        parseAllDocuments(read(file)).flatMap(({ errors }) => errors),
        file,
      ).toEqual([]);
    }
  });
});
