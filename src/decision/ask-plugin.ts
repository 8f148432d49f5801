import { quote, shorten } from "../platform/text.js";
import type { Question } from "../policy/conditions/condition.js";
import { denied, granted, type Verdict } from "../policy/evaluate.js";
import type { Plugins } from "../policy/plugins/host.js";
import type { Snapshot } from "../tenants/snapshot.js";
import type { Principal } from "./principal.js";

/**
 * Asks the tenant's plug-in, as the last step of a decision under `authorization.type: custom`. Any
 * failure is a denial.
 */
export async function askPlugin(
  plugins: Plugins,
  { tenant, policy }: Pick<Snapshot, "tenant" | "policy">,
  principal: Principal,
  question: Question,
): Promise<Verdict> {
  const {
    module = "",
    className = "",
    options = {},
    timeoutMs = 1000,
  } = policy.authorization ?? {};
  const matched = `plugin:${className}`;
  const failed = (why: string) =>
    denied("rule_error", `The plug-in ${quote(className)} failed: ${shorten(why, 200)}.`, matched);
  const host = plugins.get(module);
  if (!host) {
    return failed(`this replica was not started with --plugin ${module}`);
  }

  const { action, context = {}, unreadable } = question;
  const { type = "", id = "", subTenant = "", properties = {} } = question.resource ?? {};
  // Like a rule, a plug-in sees the original credential's `auth_method` for an exchanged token.
  const { $typeName: _, ...identity } = {
    ...principal.identity,
    authMethod: principal.holder.identity.authMethod,
  };
  const request = { identity, action, resource: { type, id, subTenant, properties }, context };
  const answer = await host.ask({ tenant, className, options, timeoutMs, request, unreadable });
  if ("error" in answer) {
    return failed(answer.error);
  }
  if (answer.allowed) {
    return granted(matched);
  }
  return denied(
    "no_grant",
    shorten(answer.message, 500) || `The plug-in does not grant ${quote(action)}.`,
    matched,
  );
}
