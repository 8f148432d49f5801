import { Command } from "commander";
import { upstreamFailure } from "../platform/errors.js";
import { printJson, type RemoteFlags, remote, withServer } from "./remote.js";

/** `verdict export`: prints a tenant's stored configuration as a file. */
export function exportCommand(): Command {
  return remote(new Command("export"))
    .description("print a tenant's configuration as a file that applies back with no change")
    .addHelpText("after", "Exit code 0: printed. 1: not printed, for the reason given.")
    .action(async (flags: RemoteFlags) => {
      const { asFileJson, asYaml } = await import("../config/export.js");
      const { config, revision } = await withServer(flags, ({ admin }) =>
        admin.getConfig({ tenant: flags.tenant }),
      );
      if (!config) {
        throw upstreamFailure("The server sent no configuration.");
      }
      if (flags.json) {
        return printJson(asFileJson(config));
      }
      process.stdout.write(
        `# Revision ${revision}. "[redacted]" keeps the secret that is stored.\n${asYaml(config)}`,
      );
    });
}
