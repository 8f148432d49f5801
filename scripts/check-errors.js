// Code in src/ throws only the coded errors of platform/errors.ts, and knows of Connect's errors
// only at the edge. docs/architecture.md says why.
import { readdirSync, readFileSync } from "node:fs";
import { join, sep } from "node:path";

const RULES = [
  {
    pattern: /\bnew (Type|Range|Syntax)?Error\(|\bextends Error\b/,
    // The console's pages run in a browser, and OAuthError is a protocol's own form.
    except: /^(platform\/errors\.ts|api\/console\/web\/|api\/oauth\/errors\.ts)/,
    fault: "makes an error with no code; use one from platform/errors.ts",
  },
  {
    pattern: /"@connectrpc\//,
    except: /^(cli|client|server|api)\//,
    fault: "imports Connect, which belongs in api/ and above",
  },
];

for (const name of readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  const text = readFileSync(join("src", name), "utf8");
  for (const { pattern, except, fault } of RULES) {
    if (pattern.test(text) && !except.test(name.replaceAll(sep, "/"))) {
      console.error(`${join("src", name)}: ${fault}`);
      process.exitCode = 1;
    }
  }
}
