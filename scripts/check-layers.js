// Imports between the folders of src/ point down this list. docs/architecture.md says what each one does.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";

const LAYERS = [
  "cli",
  "client",
  "server",
  "api",
  "services",
  "decision",
  "tenants",
  "config",
  "authn",
  "identity",
  "policy",
  "audit",
  "store",
  "platform",
];

const layerOf = (file) => relative("src", file).split(sep)[0];

const faults = [];
for (const name of readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  const file = join("src", name);
  const own = LAYERS.indexOf(layerOf(file));
  if (own < 0) {
    faults.push(`${file}: its folder is not one of the layers`);
  }
  for (const [, target] of readFileSync(file, "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g)) {
    const other = layerOf(join(dirname(file), target));
    if (other !== ".." && LAYERS.indexOf(other) < own) {
      faults.push(`${file}: imports ${other}/, which is above it`);
    }
  }
}
for (const fault of faults) {
  console.error(fault);
}
process.exitCode = faults.length > 0 ? 1 : 0;
