// Finds misspelt provider types. The generated `Provider.type` is a public export and must stay a
// string, so this compiles a copy of the source in which that field has the union's type.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

/** The compiler's errors for a comparison, or a `case`, that can never match. */
const NEVER_MATCHES = /error TS(2367|2678):/;

/** A misspelling that must be found, or the check itself is broken. */
const PROBE = "src/misspelt.ts";
const PROBE_TEXT = `import type { Provider } from "../gen/verdict/v1/config_pb.js";
export const isAlb = ({ type }: Provider) => type === "abl";`;

const copy = mkdtempSync(join(tmpdir(), "verdict-names-"));
try {
  for (const path of ["src", "gen", "package.json", "tsconfig.json"]) {
    cpSync(path, join(copy, path), { recursive: true });
  }
  symlinkSync(resolve("node_modules"), join(copy, "node_modules"));
  const generated = join(copy, "gen/verdict/v1/config_pb.ts");
  const narrowed = readFileSync(generated, "utf8").replace(
    /(export type Provider = .*?\n {2}type: )string/s,
    '$1import("./provider_type.js").ProviderType',
  );
  writeFileSync(generated, narrowed);
  writeFileSync(join(copy, PROBE), PROBE_TEXT);

  const { stdout } = spawnSync(
    resolve("node_modules/.bin/tsc"),
    ["--noEmit", "--pretty", "false"],
    {
      cwd: copy,
      encoding: "utf8",
    },
  );
  const found = stdout.split("\n").filter((line) => NEVER_MATCHES.test(line));
  const faults = found.filter((line) => !line.startsWith(PROBE));
  if (faults.length === found.length) {
    faults.push(`The check did not find its own misspelling.\n${stdout}`);
  }
  for (const fault of faults) {
    console.error(fault);
    process.exitCode = 1;
  }
} finally {
  rmSync(copy, { recursive: true });
}
