import { createValidator, type Violation } from "@bufbuild/protovalidate";
import { ConfigSchema, type TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { checkLdap } from "../authn/providers/ldap/descriptor.js";
import { CLIENT_REALM } from "../identity/assertion.js";
import { ensure } from "../platform/collections.js";
import { NAME_RULE, quote } from "../platform/text.js";
import { checkPolicy } from "./check-policy.js";
import { checkProviders, checksAt } from "./check-providers.js";
import { checkRoutes } from "./check-routes.js";
import type { LoadedConfig } from "./load.js";
import { describeProblem, Findings, type Path } from "./problems.js";
import { type RoleFiles, withProcessRoleFiles } from "./role-files.js";
import { REDACTED } from "./secrets.js";

const MIN_CLIENT_SECRET = 32;

const validator = createValidator();

/**
 * The plug-in modules that a server was started with, and their classes. A check that runs with no
 * server has none, and accepts any module.
 */
export type PluginClasses = ReadonlyMap<string, { classNames: readonly string[] }>;

/**
 * Checks that a configuration makes sense, and returns its warnings. If it is refused, the error
 * lists the problems.
 */
export function checkConfig(
  { config, locate }: LoadedConfig,
  plugins?: PluginClasses,
  processRoles?: RoleFiles,
): string[] {
  const findings = new Findings();
  const result = validator.validate(ConfigSchema, config);
  if (result.kind === "error") {
    throw result.error;
  }
  for (const violation of result.violations ?? []) {
    findings.error(pathOf(violation), describeViolation(violation));
  }

  const tenants = Object.entries(config.tenants);
  if (tenants.length === 0) {
    findings.error(["tenants"], "names no tenant");
  }
  const owners = new Map<string, string>();
  for (const [id, tenant] of tenants) {
    checkProviders(tenant, ["tenants", id], findings);
    const inForce = processRoles ? withProcessRoleFiles(tenant, processRoles) : tenant;
    checkPolicy(tenant, inForce, ["tenants", id], findings);
    checkRoutes(tenant, ["tenants", id], findings);
    if (tenant.tokens?.keys === "ephemeral" && tenant.tokens.algorithm === "RS256") {
      findings.error(["tenants", id, "tokens", "algorithm"], "must be ES256 with ephemeral keys");
    }
    checkSignOn(tenant, ["tenants", id, "sign_on"], findings);
    checkDirectory(tenant, ["tenants", id], findings);
    checkAuthorization(tenant, ["tenants", id], plugins, findings);
    checkClientSecrets(tenant, id, owners, findings);
  }
  findings.throwIfAny(locate);
  return findings.warnings.map((warning) => describeProblem(warning, locate));
}

function checkAuthorization(
  tenant: TenantConfig,
  at: Path,
  plugins: PluginClasses | undefined,
  findings: Findings,
): void {
  if (tenant.authorizationService) {
    findings.error(
      [...at, "authorization_service"],
      "names files, which only the process that reads a file reads: use verdict apply",
    );
  }
  const { type, module, className, options, timeoutMs } = tenant.authorization ?? {};
  const report = (field: string, message: string) =>
    findings.error([...at, "authorization", field], message);
  if (type !== "custom") {
    const given = Object.entries({
      module,
      class_name: className,
      options,
      timeout_ms: timeoutMs,
    }).filter(([, value]) => value);
    for (const [field] of given) {
      report(field, 'needs "type: custom"');
    }
    return;
  }
  const classNames = plugins?.get(module ?? "")?.classNames;
  if (!module || !className) {
    report(module ? "class_name" : "module", "is required");
  } else if (plugins && !classNames) {
    report("module", "is not one that the server was started with (--plugin)");
  } else if (classNames?.includes(className) === false) {
    report("class_name", `is not one of the module's classes: ${quote(classNames)}`);
  }
  if (tenant.rules.some(({ effect }) => effect === "allow")) {
    findings.warn([...at, "rules"], "that allow are not applied, since the plug-in decides");
  }
}

function checkDirectory({ directory, clients }: TenantConfig, at: Path, findings: Findings): void {
  const reserved = `"${CLIENT_REALM}" is reserved for clients`;
  for (const [name, { ldap, realm, filter }] of Object.entries(directory?.ldap ?? {})) {
    const path = [...at, "directory", "ldap", name];
    checkLdap(ldap, checksAt(path, findings));
    if (realm === CLIENT_REALM) {
      findings.error([...path, "realm"], reserved);
    }
    if (filter && !/^\(.*\)$/s.test(filter)) {
      findings.error([...path, "filter"], "must be in parentheses");
    }
  }
  for (const [id, { realm }] of Object.entries(clients)) {
    if (realm === CLIENT_REALM) {
      findings.error([...at, "clients", id, "realm"], reserved);
    }
  }
}

function checkSignOn({ signOn }: TenantConfig, at: Path, findings: Findings): void {
  const check = (url: string, path: Path) => {
    if (!/^https?:\/\/[^?#@*\s]+$/.test(url) || !URL.canParse(url)) {
      findings.error(
        [...at, ...path],
        "must be an http:// or https:// URL, with no query and no wildcard",
      );
    }
  };
  if (signOn?.baseUrl) {
    check(signOn.baseUrl, ["base_url"]);
  }
  for (const [i, url] of signOn?.returnUrls.entries() ?? []) {
    check(url, ["return_urls", i]);
  }
}

function checkClientSecrets(
  tenant: TenantConfig,
  tenantId: string,
  owners: Map<string, string>,
  findings: Findings,
) {
  for (const [id, { secret }] of Object.entries(tenant.clients)) {
    if (secret === REDACTED) {
      continue;
    }
    const path = ["tenants", tenantId, "clients", id, "secret"];
    const name = `${tenantId}/${id}`;
    if (/^\$\{.*\}$/.test(secret)) {
      findings.error(path, "is a reference, which only the process that reads a file expands");
    } else if (secret.length < MIN_CLIENT_SECRET) {
      findings.error(path, `must have at least ${MIN_CLIENT_SECRET} characters`);
    } else if (!/^[!-~]([ -~]*[!-~])?$/.test(secret)) {
      findings.error(
        path,
        "must be printable ASCII with no space at either end, so that a header can carry it",
      );
    } else if (ensure(owners, secret, () => name) !== name) {
      findings.error(
        path,
        `is also the secret of ${quote(owners.get(secret))}; a secret belongs to one client`,
      );
    }
  }
}

function pathOf({ field }: Violation): Path {
  return field.map((part) => {
    if (part.kind === "list_sub") {
      return part.index;
    }
    return part.kind === "map_sub" ? String(part.key) : part.name;
  });
}

/**
 * Puts a broken rule of the schema in plainer words. A violation gives the rule's pattern only in
 * its message, so that is where a name's pattern is recognised. Tests hold the wording.
 */
function describeViolation({ ruleId, message, forKey }: Violation): string {
  if (ruleId === "string.pattern" && message.includes("{0,62}")) {
    return `is not a valid name: ${NAME_RULE}`;
  }
  return (
    (forKey ? "the name " : "") +
    message.replace(/^value /, "").replace("must be in list", "must be one of")
  );
}
