import { Command } from "commander";
import { printJson } from "./remote.js";
import { printableLines } from "./table.js";

interface Flags {
  secrets: boolean;
  strict?: boolean;
  json?: boolean;
}

/** `verdict validate`: checks a configuration file, with no server. */
export function validateCommand(): Command {
  return new Command("validate")
    .description("check a configuration file, with no server")
    .argument("[file]", "YAML or JSON", "verdict.yaml")
    .option("--no-secrets", "do not look for the secrets that it refers to")
    .option("--strict", "fail on warnings too")
    .option("--json", "print JSON")
    .addHelpText(
      "after",
      "\nExit code 0: valid. 1: not valid. 2: valid with warnings, under --strict.",
    )
    .action(validate);
}

async function validate(file: string, flags: Flags): Promise<void> {
  const [{ loadConfig }, { checkConfig }, { problemsIn }] = await Promise.all([
    import("../config/load.js"),
    import("../config/check.js"),
    import("../config/problems.js"),
  ]);
  try {
    const loaded = loadConfig(file, process.env, { withoutSecrets: !flags.secrets });
    const warnings = checkConfig(loaded);
    const tenants = Object.keys(loaded.config.tenants);
    if (flags.strict && warnings.length > 0) {
      process.exitCode = 2;
    }
    if (flags.json) {
      return printJson({ valid: true, tenants, errors: [], warnings });
    }
    const lines = warnings.map((warning) => `warning: ${warning}`);
    console.log(
      printableLines([...lines, `The configuration is valid. Tenants: ${tenants.join(", ")}.`]),
    );
  } catch (error) {
    if (!flags.json) {
      throw error;
    }
    printJson({ valid: false, tenants: [], errors: problemsIn(error), warnings: [] });
    process.exitCode = 1;
  }
}
