import { create } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { Command } from "commander";
import { type TenantConfig, TenantConfigSchema } from "../../gen/verdict/v1/config_pb.js";
import type { VerdictClient } from "../client/index.js";
import { describeChanges, type PartChange } from "../config/describe-changes.js";
import { invalidArgument } from "../platform/errors.js";
import { quote } from "../platform/text.js";
import { wholeNumber } from "./options.js";
import { printJson, type RemoteFlags, remote, withServer } from "./remote.js";
import { printableLines } from "./table.js";

interface Flags extends RemoteFlags {
  dryRun?: boolean;
  strict?: boolean;
  expectedRevision?: number;
}

const MARKS = { added: "+", updated: "~", removed: "-" };

/** `verdict apply`: makes a running server's tenants match a file. */
export function applyCommand(): Command {
  return remote(new Command("apply"), "apply only this tenant of the file")
    .description("make a running server's tenants match a file, and show what changes")
    .argument("[file]", "YAML or JSON; its references and role files are read here", "verdict.yaml")
    .option("--dry-run", "show the changes, and make none")
    .option("--strict", "apply nothing if the file has warnings")
    .option(
      "--expected-revision <revision>",
      "fail if the tenant has changed since; 0 expects a new one",
      wholeNumber(0),
    )
    .addHelpText(
      "after",
      "Exit code 0: applied, or nothing to change. 1: not applied, for the reason given. " +
        "2: warnings, under --strict.",
    )
    .action(apply);
}

async function apply(file: string, flags: Flags): Promise<void> {
  const [{ loadConfig }, { checkConfig }] = await Promise.all([
    import("../config/load.js"),
    import("../config/check.js"),
  ]);
  const loaded = loadConfig(file);
  // The server checks the file too, but only a check here can give line numbers.
  const warnings = checkConfig(loaded);
  const all = Object.keys(loaded.config.tenants);
  const ids = all.filter((id) => !flags.tenant || id === flags.tenant);
  if (ids.length === 0) {
    throw invalidArgument(`The file has no tenant ${quote(flags.tenant)}, only ${quote(all)}.`);
  }
  const sent = Object.fromEntries(ids.map((id) => [id, loaded.config.tenants[id] as TenantConfig]));
  const dryRun = flags.dryRun ?? false;
  if (flags.strict && warnings.length > 0) {
    // Warnings about a tenant that is not being sent must not stop the one that is.
    const own = checkConfig({ ...loaded, config: { ...loaded.config, tenants: sent } });
    if (own.length > 0) {
      return refuse(own, flags);
    }
  }
  if (ids.length < all.length) {
    warnings.push(`left out the tenants other than ${quote(flags.tenant)}`);
  }

  const tenants = await withServer(flags, async (client) => {
    const before = new Map<string, Awaited<ReturnType<typeof storedConfig>>>();
    for (const id of ids) {
      before.set(id, await storedConfig(client, id));
    }
    // Expecting the revision that was read ensures that the changes shown are the changes made. The
    // API takes an expected revision only when there is one tenant.
    const revisionRead = ids.length === 1 ? before.get(ids[0] as string)?.revision : undefined;
    const response = await client.admin.applyConfig({
      source: { case: "config", value: { tenants: sent } },
      expectedRevision:
        flags.expectedRevision === undefined ? revisionRead : BigInt(flags.expectedRevision),
      dryRun,
    });
    return response.tenants.map(({ tenant, revision, changed, overwritten }) => {
      const old = before.get(tenant)?.config;
      const changes = describeChanges(
        old ?? create(TenantConfigSchema),
        sent[tenant] as TenantConfig,
        changed,
      );
      return { tenant, revision: Number(revision), created: !old, changes, overwritten };
    });
  });

  if (flags.json) {
    return printJson({ dry_run: dryRun, tenants, warnings });
  }
  const lines = tenants.flatMap(({ tenant, revision, created, changes }) => {
    const change = changes.length > 0 ? "changes" : "no change";
    const outcome = created ? "a new tenant" : change;
    const heading = `${tenant}: ${outcome}, ${dryRun ? "from" : "at"} revision ${revision}`;
    return [heading, ...changes.flatMap(linesOf)];
  });
  const end = dryRun ? ["This was a dry run: nothing changed."] : [];
  console.log(
    printableLines([...warnings.map((warning) => `warning: ${warning}`), ...lines, ...end]),
  );
}

function refuse(warnings: string[], { json, dryRun = false }: Flags): void {
  process.exitCode = 2;
  if (json) {
    printJson({ dry_run: dryRun, tenants: [], warnings });
    return;
  }
  const lines = warnings.map((warning) => `warning: ${warning}`);
  console.log(printableLines([...lines, "Nothing was applied, since --strict fails on warnings."]));
}

async function storedConfig({ admin }: VerdictClient, tenant: string) {
  try {
    const { config, revision } = await admin.getConfig({ tenant });
    return { config: config?.tenants[tenant], revision };
  } catch (error) {
    if (ConnectError.from(error).code !== Code.NotFound) {
      throw error;
    }
    return { config: undefined, revision: 0n };
  }
}

function linesOf({ part, change, removed, added, reordered }: PartChange): string[] {
  const details = [...removed.map((line) => `- ${line}`), ...added.map((line) => `+ ${line}`)];
  if (reordered) {
    details.push("the order differs");
  }
  if (details.length === 0 && change === "updated") {
    details.push("a secret value differs");
  }
  return [`  ${MARKS[change]} ${part}`, ...details.map((line) => `      ${line}`)];
}
