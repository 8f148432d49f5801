import { dirname, resolve } from "node:path";
import { create, toJson } from "@bufbuild/protobuf";
import { ListValueSchema } from "@bufbuild/protobuf/wkt";
import {
  type Assignment,
  AssignmentSchema,
  AuthorizationSchema,
  type AuthorizationServiceSettings,
  ConfigSchema,
  RoleFileSchema,
  RoleSchema,
  type TenantConfig,
  TenantConfigSchema,
  UserFileSchema,
} from "../../gen/verdict/v1/config_pb.js";
import { rawGroupClaimsOf } from "../authn/providers/table.js";
import { DEFAULT_REALM } from "../identity/assertion.js";
import { textValues } from "../identity/claim-path.js";
import { realmOf } from "../identity/provider-defaults.js";
import { messageOf } from "../platform/errors.js";
import { isOpenToAll } from "./check-providers.js";
import { type Locate, type Path, refusedConfig } from "./problems.js";
import { readMessage } from "./read-message.js";
import type { OnFile } from "./references.js";
import { readYamlFile } from "./yaml-file.js";

/** An `authorization_service` block with its files read. */
export interface RoleFiles {
  /** Only `authorization`, `roles` and `assignments` are set. */
  policy: TenantConfig;
  defaultRoles: string[];
  /** Where a path under `policy` was written. */
  locate: Locate;
}

/**
 * Reads the files that an `authorization_service` block names. `locateBlock` locates a path within
 * the block, and the files' paths are relative to `folder`.
 */
export function readRoleFiles(
  block: AuthorizationServiceSettings,
  folder: string,
  locateBlock: Locate,
  onFile?: OnFile,
): RoleFiles {
  const {
    type,
    module,
    className,
    options,
    timeoutMs,
    idpClaimsConfig: mapping,
    defaultRoles,
  } = block;
  const read = <S extends typeof RoleFileSchema | typeof UserFileSchema>(
    schema: S,
    path: string,
    key: string,
  ) => {
    let text: string;
    try {
      text = path && readYamlFile(resolve(folder, path), onFile);
    } catch (error) {
      throw refusedConfig([`${locateBlock([key])}: ${key}: ${messageOf(error)}`]);
    }
    return readMessage(schema, text, path);
  };
  const roles = read(
    RoleFileSchema,
    block.roleToScopeDefinitionsPath,
    "role_to_scope_definitions_path",
  );
  const users = read(
    UserFileSchema,
    block.userToRoleAssignmentsPath,
    "user_to_role_assignments_path",
  );

  const assignments: [Assignment, () => string][] = Object.entries(users.message.users).map(
    ([subject, user]) => [
      create(AssignmentSchema, { subject, roles: user.roles, description: user.description }),
      () => users.locate(["users", subject]),
    ],
  );
  for (const [value, given] of Object.entries(mapping?.mappings ?? {})) {
    const assignment = create(AssignmentSchema, {
      claim: mapping?.claimKey || "groups",
      value,
      roles: [...textValues(toJson(ListValueSchema, given))],
    });
    assignments.push([assignment, () => locateBlock(["idp_claims_config", "mappings", value])]);
  }

  const policy = create(TenantConfigSchema, {
    authorization: create(AuthorizationSchema, { type, module, className, options, timeoutMs }),
    roles: roles.message.roles,
    assignments: assignments.map(([assignment]) => assignment),
  });
  const locate = ([part, ...rest]: Path) => {
    if (part === "roles") {
      return roles.locate([part, ...rest]);
    }
    if (part === "assignments") {
      return assignments[rest[0] as number]?.[1]() ?? locateBlock([]);
    }
    return locateBlock(part === "authorization" ? rest : ["default_roles"]);
  };
  return { policy, defaultRoles, locate };
}

/**
 * The files' assignments for one tenant. A mapping on the groups claim becomes a `group`
 * assignment, so that the directory can overrule it.
 */
function assignmentsFor({ policy }: RoleFiles, tenant: TenantConfig): Assignment[] {
  const own = Object.values(tenant.providers).filter(
    (provider) => realmOf(provider) === DEFAULT_REALM,
  );
  const groupClaims = ["groups", ...own.flatMap(rawGroupClaimsOf)];
  return policy.assignments.map((each) =>
    groupClaims.includes(each.claim) ? { ...each, group: each.value, claim: "", value: "" } : each,
  );
}

function providersWith(
  tenant: TenantConfig,
  defaultRolesOf: (provider: TenantConfig["providers"][string]) => string[],
) {
  return Object.fromEntries(
    Object.entries(tenant.providers).map(([name, provider]) => [
      name,
      { ...provider, defaultRoles: defaultRolesOf(provider) },
    ]),
  );
}

/**
 * Turns a tenant's own block into ordinary configuration. The block's assignments come first, and
 * the tenant's other keys add to it.
 */
export function withOwnRoleFiles(tenant: TenantConfig, files: RoleFiles): TenantConfig {
  return {
    ...tenant,
    authorizationService: undefined,
    authorization: files.policy.authorization,
    roles: { ...files.policy.roles, ...tenant.roles },
    assignments: [...assignmentsFor(files, tenant), ...tenant.assignments],
    providers: providersWith(tenant, (provider) =>
      realmOf(provider) === DEFAULT_REALM && provider.defaultRoles.length === 0
        ? files.defaultRoles
        : provider.defaultRoles,
    ),
  };
}

/**
 * Replaces a tenant's policy with the block given as `--authorization-config`. Only the tenant's
 * deny rules stay, with an empty role for each role that they name and the block lacks.
 */
export function withProcessRoleFiles(tenant: TenantConfig, files: RoleFiles): TenantConfig {
  const rules = tenant.rules.filter(({ effect }) => effect === "deny");
  const named = rules
    .flatMap((rule) => rule.roles)
    .map((name) => [name, create(RoleSchema)] as const);
  return {
    ...tenant,
    authorization: files.policy.authorization,
    roles: { ...Object.fromEntries(named), ...files.policy.roles },
    assignments: assignmentsFor(files, tenant),
    rules,
    providers: providersWith(tenant, (provider) =>
      realmOf(provider) === DEFAULT_REALM && !isOpenToAll(provider) ? files.defaultRoles : [],
    ),
  };
}

/** The block on its own as a configuration, so that it can be checked like any other. */
export function asConfig(files: RoleFiles) {
  const tenant = withOwnRoleFiles(create(TenantConfigSchema), files);
  // Default roles belong to a provider, and here there is none to hold them.
  tenant.assignments.push(
    create(AssignmentSchema, { subject: "default_roles", roles: files.defaultRoles }),
  );
  const locate = ([, , ...path]: Path) =>
    files.locate(
      path[0] === "assignments" && path[1] === files.policy.assignments.length
        ? ["default_roles"]
        : path,
    );
  return {
    config: create(ConfigSchema, { tenants: { VERDICT_AUTHORIZATION_CONFIG: tenant } }),
    locate,
  };
}

/** The folder that a configuration's relative paths start from. */
export const folderOf = (source: string): string => (isRawJson(source) ? "." : dirname(source));

/** Whether a flag's value is the configuration itself, as JSON, and not a file's path. */
export const isRawJson = (source: string): boolean => source.trimStart().startsWith("{");
