import { readCases } from "../config/cases.js";
import { checkConfig } from "../config/check.js";
import { loadConfig, loadProcessAuthorization } from "../config/load.js";
import { asConfig, withProcessRoleFiles } from "../config/role-files.js";
import { ensure } from "../platform/collections.js";
import { invalidArgument } from "../platform/errors.js";
import { own } from "../platform/json.js";
import { createLog } from "../platform/log.js";
import { quote } from "../platform/text.js";
import type { Step } from "../platform/trace.js";
import { closePlugins, startPlugins } from "../policy/plugins/host.js";
import { doubtsAbout } from "./case-doubts.js";
import { OfflineEvaluator } from "./offline-evaluator.js";

/** The flags of `verdict test` that say what the cases run against. */
export interface RunOptions {
  config: string;
  authorizationConfig?: string;
  plugin?: string[];
}

/** How one case turned out. `verdict test --json` prints it as it is. */
export interface CaseResult
  extends Record<"name" | "place" | "expected" | "reason" | "matched", string> {
  passed: boolean;
  allowed: boolean;
  trace: Step[];
  /** Why passing may not show what the case means to show. */
  warnings: string[];
}

/** Runs one file's cases. The configuration's own warnings are added to `configWarnings`. */
export async function runCases(
  file: string,
  options: RunOptions,
  configWarnings = new Set<string>(),
): Promise<CaseResult[]> {
  const { env: given, cases } = readCases(file);
  const env = { ...process.env, ...given };
  const loaded = loadConfig(options.config, env, { withoutSecrets: true });
  const block =
    options.authorizationConfig && loadProcessAuthorization(options.authorizationConfig, env);
  const plugins = await startPlugins(options.plugin ?? [], createLog("error", process.stderr));
  try {
    const ofFile = checkConfig(loaded, plugins, block || undefined);
    const ofBlock = block ? checkConfig(asConfig(block), plugins) : [];
    for (const warning of [...ofFile, ...ofBlock]) {
      configWarnings.add(warning);
    }
    const ids = Object.keys(loaded.config.tenants);
    const evaluators = new Map<string, OfflineEvaluator>();
    const results: CaseResult[] = [];
    for (const asked of cases) {
      const { place, expect, reason, matched } = asked;
      const id = asked.tenant || (ids.length === 1 ? (ids[0] as string) : "");
      const config = own(loaded.config.tenants, id);
      if (!config) {
        throw invalidArgument(`${place}: set tenant to one of ${quote(ids)}`);
      }
      const make = () =>
        new OfflineEvaluator(id, block ? withProcessRoleFiles(config, block) : config, plugins);
      const { verdict, steps } = await ensure(evaluators, id, make).decide(asked);
      const passed =
        (!expect || verdict.allowed === (expect === "allow")) &&
        (!reason || verdict.reason === reason) &&
        (!matched || verdict.matched === matched);
      results.push({
        name: asked.name || `${asked.subject?.id ?? JSON.stringify(asked.claims)} ${asked.action}`,
        place,
        passed,
        expected: [expect, reason, matched].filter(Boolean).join(" "),
        allowed: verdict.allowed,
        reason: verdict.reason,
        matched: verdict.matched,
        trace: steps,
        warnings: passed ? doubtsAbout(asked, verdict, config) : [],
      });
    }
    return results;
  } finally {
    await closePlugins(plugins);
  }
}
