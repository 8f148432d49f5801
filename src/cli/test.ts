import { Command } from "commander";
import { commaList, setting } from "./options.js";
import { printJson } from "./remote.js";
import type { CaseResult, RunOptions } from "./run-cases.js";
import { showSteps } from "./steps.js";
import { printable } from "./table.js";

/** `verdict test`: runs files of cases against a configuration, with no server. */
export function testCommand(): Command {
  return new Command("test")
    .description("run YAML cases against a configuration file, with no server, database or secrets")
    .argument("<cases...>", "files of cases")
    .addOption(setting("--config <file>", "the configuration to test").default("verdict.yaml"))
    .addOption(setting("--authorization-config <file>", "as for serve"))
    .addOption(setting("--plugin <name=path>", "as for serve").argParser(commaList))
    .option("--strict", "fail on warnings too")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      `
A file of cases:
  cases:
    - { subject: ada@example.com, action: "documents:write", expect: allow }
    - { claims: { sub: bo, groups: [staff] }, action: "documents:write", reason: no_grant }

Exit code 0: every case passed. 1: a file is refused. ` +
        "2: a case failed, or a warning under --strict.",
    )
    .action(async (files: string[], flags: RunOptions & { json?: boolean; strict?: boolean }) => {
      const { runCases } = await import("./run-cases.js");
      const cases: CaseResult[] = [];
      const configWarnings = new Set<string>();
      for (const file of files) {
        cases.push(...(await runCases(file, flags, configWarnings)));
      }
      const warnings = [...configWarnings, ...cases.flatMap(warningsOf)];
      const failed = cases.filter(({ passed }) => !passed).length;
      const passed = cases.length - failed;
      if (failed > 0 || (flags.strict && warnings.length > 0)) {
        process.exitCode = 2;
      }
      if (flags.json) {
        return printJson({ passed, failed, cases, warnings });
      }
      const lines = warnings.map((warning) => printable(`warning: ${warning}`));
      console.log(
        [...cases.map(describe), ...lines, `\n${passed} passed, ${failed} failed.`].join("\n"),
      );
    });
}

const warningsOf = ({ place, name, warnings }: CaseResult) =>
  warnings.map((each) => `${place}: ${name}: ${each}`);

function describe({
  passed,
  name,
  place,
  expected,
  allowed,
  reason,
  matched,
  trace,
}: CaseResult): string {
  if (passed) {
    return printable(`ok    ${name}`);
  }
  const got = [allowed ? "allow" : "deny", reason, matched].filter(Boolean).join(" ");
  const steps = showSteps(trace, allowed).replace(/^/gm, "      ");
  return `${printable(`FAIL  ${name} (${place}): expected ${expected}, got ${got}`)}\n${steps}`;
}
