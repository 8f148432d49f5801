import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";

const { dependencies, name } = JSON.parse(readFileSync("package.json", "utf8"));

test("the dependencies are exactly the packages that the shipped code imports", () => {
  const sources = ["src", "gen"].flatMap((folder) =>
    readdirSync(folder, { recursive: true })
      .filter((file) => file.endsWith(".ts"))
      .map((file) => readFileSync(join(folder, file), "utf8")),
  );
  const imports =
    /(?:^(?:import|export|\})[^"\n]*from |^import |import\(|import\.meta\.url\)\()"((?:@[\w-]+\/)?[\w-]+)["/]/gm;
  const imported = new Set([...sources.join("\n").matchAll(imports)].map(([, each]) => each));
  imported.delete(name);
  expect([...imported].sort()).toEqual(Object.keys(dependencies).sort());
});
