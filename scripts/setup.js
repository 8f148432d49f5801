// Brings a checkout up to date: installs when the lock file changed, and builds when a source file did.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

function filesUnder(path) {
  return statSync(path).isDirectory()
    ? readdirSync(path).flatMap((name) => filesUnder(join(path, name)))
    : [path];
}

function whenChanged(stamp, inputs, step) {
  const hash = createHash("sha256");
  for (const file of inputs.flatMap(filesUnder).sort()) {
    hash.update(file).update(readFileSync(file));
  }
  const digest = hash.digest("hex");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === digest) {
    return;
  }
  step();
  writeFileSync(stamp, digest);
}

function run(command) {
  console.error(`> ${command}`);
  const { status } = spawnSync(command, { shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) {
    process.exit(status ?? 1);
  }
}

const isInstalled = () =>
  spawnSync("npm ls --include=dev", { shell: true, stdio: "ignore" }).status === 0;

whenChanged("node_modules/.verdict-installed", ["package-lock.json"], () => {
  if (!isInstalled()) {
    run("npm ci --include=dev");
  }
});
const PAGES = "src/api/console/web";

whenChanged("dist/.built", ["src", "gen", "tsconfig.json"], () => {
  run("npx tsc");
  run(`npx tsc -p ${PAGES}`);
  for (const file of filesUnder(PAGES)) {
    if (/\.(html|css|svg)$/.test(file)) {
      copyFileSync(file, join("dist", file));
    }
  }
  // In place, and not from an empty folder: a running server loads some modules late.
  for (const output of filesUnder("dist")) {
    if (!existsSync(relative("dist", output).replace(/(\.d\.ts|\.js)$/, ".ts"))) {
      rmSync(output);
    }
  }
  chmodSync("dist/src/cli/main.js", 0o755);
});
