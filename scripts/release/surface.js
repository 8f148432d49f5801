// A build's public names, as a sorted list of facts. A later build may add facts, and must keep every one.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { importFrom, startBuild } from "./build.js";

const COMMANDS = fileURLToPath(new URL("commands.js", import.meta.url));

/** These are matched by a pattern ahead of the router, so they can only be tried. */
const GATEWAY_ENDPOINTS = ["nginx", "forward", "envoy"];

const read = (...path) => readFileSync(join(...path), "utf8");

function filesIn(folder, ending) {
  return readdirSync(folder, { recursive: true }).filter((name) => name.endsWith(ending));
}

export async function surfaceOf(build) {
  const facts = [
    ...JSON.parse(execFileSync(process.execPath, [COMMANDS, build], { env: {} })),
    ...secretVariables(build),
    ...configurationKeys(build),
    ...(await packageExports(build)),
    ...(await reasons(build)),
    ...(await routes(build)),
  ];
  return [...new Set(facts)].sort();
}

/** The released facts that are missing from the current ones. */
export function lostFacts(released, current) {
  const kept = new Set(current);
  return released.filter((fact) => !kept.has(fact));
}

/** Secrets have no flag, so the commands do not list their variables. */
function secretVariables(build) {
  const folder = join(build, "dist/src");
  const code = filesIn(folder, ".js").map((name) => read(folder, name));
  return [...code.join("").matchAll(/secretFromEnv\("(\w+)"\)/g)].map(
    ([, name]) => `variable ${name}`,
  );
}

/** From the JSON Schema, which is generated from the messages that a file is read into. */
function configurationKeys(build) {
  const schema = JSON.parse(read(build, "verdict.schema.json"));
  const facts = [];
  const visit = (node, path) => {
    if (node.$ref) {
      visit(schema.definitions[node.$ref.split("/").at(-1)], path);
    }
    for (const part of [node.allOf, node.anyOf, node.oneOf].flatMap((parts) => parts ?? [])) {
      visit(part, path);
    }
    for (const value of node.enum ?? []) {
      facts.push(`key ${path} may be ${value}`);
    }
    if (node.items) {
      facts.push(`key ${path} may be a list`);
      visit(node.items, path);
    }
    if (typeof node.additionalProperties === "object") {
      visit(node.additionalProperties, `${path}.*`);
    }
    for (const [name, child] of Object.entries(node.properties ?? {})) {
      const key = path ? `${path}.${name}` : name;
      facts.push(`key ${key}`);
      if (!node.required?.includes(name)) {
        facts.push(`key ${key} is optional`);
      }
      visit(child, key);
    }
  };
  visit(schema, "");
  return facts;
}

async function packageExports(build) {
  const { exports, bin } = JSON.parse(read(build, "package.json"));
  const facts = [
    ...Object.keys(bin).map((name) => `executable ${name}`),
    ...filesIn(join(build, "proto"), ".proto").map((name) => `file proto/${name}`),
  ];
  for (const [path, target] of Object.entries(exports)) {
    facts.push(`sub-path ${path}`);
    if (target.default) {
      const module = await import(pathToFileURL(join(build, target.default)).href);
      facts.push(
        ...Object.entries(module).map(
          ([name, value]) => `export ${name} of ${path} is a ${typeof value}`,
        ),
      );
      facts.push(
        ...declaredNames(join(build, target.types)).map((name) => `declaration ${name} of ${path}`),
      );
    }
  }
  return facts;
}

/** The names that a declaration file exports. The compiler writes each export at the start of a line. */
function declaredNames(file) {
  const text = read(file);
  const matches = (pattern) => [...text.matchAll(pattern)].map(([, found]) => found);
  const own = matches(
    /^export (?:declare )?(?:abstract )?(?:type|interface|const|function|class|enum) (\w+)/gm,
  );
  const listed = matches(/^export (?:type )?\{([^}]*)\}/gm).flatMap(
    (list) => list.match(/\w+(?=\s*(,|$))/g) ?? [],
  );
  const passedOn = matches(/^export (?:type )?\* from "(\.[^"]+)\.js"/gm).flatMap((path) =>
    declaredNames(join(dirname(file), `${path}.d.ts`)),
  );
  return [...own, ...listed, ...passedOn];
}

async function reasons(build) {
  const { DENIAL_REASONS } = await importFrom(build, "platform/refusal.js");
  return DENIAL_REASONS.map((reason) => `reason ${reason}`);
}

async function routes(build) {
  const { httpRoutes } = await importFrom(build, "api/http-routes.js");
  const { allMethods } = await importFrom(build, "api/rpc/methods.js");
  const { Gatekeeper } = await importFrom(build, "api/gateway/gatekeeper.js");
  const dataDir = mkdtempSync(join(tmpdir(), "verdict-surface-"));
  const { url, core, close } = await startBuild(build, { port: 0, dataDir, console: true });
  try {
    const facts = allMethods(core, new Gatekeeper(core)).map(({ path }) => `rpc ${path}`);
    for (const { method, path } of httpRoutes(core).routes) {
      // A wildcard is middleware or a "not found", and a parameter's name is not seen from outside.
      if (!path.endsWith("*")) {
        facts.push(`route ${method} ${path.replace(/:\w+/g, "{}")}`);
      }
    }
    for (const endpoint of GATEWAY_ENDPOINTS) {
      const response = await fetch(`${url}/t/any/gateway/${endpoint}`);
      await response.arrayBuffer();
      if (response.headers.has("x-auth-reason")) {
        facts.push(`route ALL /t/{}/gateway/${endpoint}`);
      }
    }
    return facts;
  } finally {
    await close();
    rmSync(dataDir, { recursive: true });
  }
}
