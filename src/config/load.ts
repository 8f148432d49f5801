import {
  AuthorizationServiceSettingsSchema,
  type Config,
  ConfigSchema,
} from "../../gen/verdict/v1/config_pb.js";
import { own } from "../platform/json.js";
import { quote } from "../platform/text.js";
import { Findings, type Locate, type Path } from "./problems.js";
import { readMessage } from "./read-message.js";
import { expander, type OnFile } from "./references.js";
import {
  folderOf,
  isRawJson,
  type RoleFiles,
  readRoleFiles,
  withOwnRoleFiles,
} from "./role-files.js";
import { readYamlFile } from "./yaml-file.js";

/** A configuration that has the schema's shape. `checkConfig` says whether it makes sense. */
export interface LoadedConfig {
  config: Config;
  locate?: Locate;
}

/** How `loadConfig` treats the files and secrets that a configuration refers to. */
export interface LoadOptions {
  onFile?: OnFile;
  /** Reads secrets that are references as `[redacted]`, for a check that does not need them. */
  withoutSecrets?: boolean;
}

const textOf = (source: string, onFile?: OnFile) =>
  isRawJson(source) ? source : readYamlFile(source, onFile);

/**
 * Loads a configuration from a YAML file, a JSON file or JSON text. Its references and role files
 * are resolved with this process's environment and files.
 */
export function loadConfig(
  source: string,
  env = process.env,
  { onFile, withoutSecrets }: LoadOptions = {},
): LoadedConfig {
  const folder = folderOf(source);
  const name = isRawJson(source) ? "--config" : source;
  const { message: config, locate } = readMessage(ConfigSchema, textOf(source, onFile), name, {
    expand: expander(env, folder, onFile),
    withoutSecrets,
  });

  const findings = new Findings();
  // Role files add to a tenant, so some of its paths lead to another file or another position.
  const relocations = new Map<unknown, (path: Path) => string | undefined>();
  for (const [id, tenant] of Object.entries(config.tenants)) {
    if (!tenant.authorizationService) {
      continue;
    }
    const at = ["tenants", id];
    const files = readRoleFiles(
      tenant.authorizationService,
      folder,
      (path) => locate([...at, "authorization_service", ...path]),
      onFile,
    );
    if (tenant.authorization) {
      findings.error([...at, "authorization"], "and authorization_service cannot both be given");
    }
    for (const role of Object.keys(tenant.roles).filter((each) => own(files.policy.roles, each))) {
      findings.error([...at, "roles", role], "is also defined in the role file");
    }
    // Default roles are checked here too, since a tenant may have no provider that takes them.
    for (const role of files.defaultRoles.filter(
      (each) => !own(files.policy.roles, each) && !own(tenant.roles, each),
    )) {
      findings.error(
        [...at, "authorization_service", "default_roles"],
        `unknown role ${quote(role)}`,
      );
    }
    config.tenants[id] = withOwnRoleFiles(tenant, files);
    relocations.set(id, ([part, key, ...rest]) => {
      const added = files.policy.assignments.length;
      if (part === "assignments" && (key as number) >= added) {
        return locate([...at, part, (key as number) - added, ...rest]);
      }
      const fromFiles =
        part === "assignments" ||
        part === "authorization" ||
        (part === "roles" && own(files.policy.roles, String(key)));
      return fromFiles ? files.locate([part, key ?? "", ...rest]) : undefined;
    });
  }
  findings.throwIfAny(locate);
  return { config, locate: (path) => relocations.get(path[1])?.(path.slice(2)) ?? locate(path) };
}

/**
 * Parses a configuration that an API caller sent. No reference is expanded, and no file is read.
 */
export function parseConfig(text: string, name: string): LoadedConfig {
  const { message, locate } = readMessage(ConfigSchema, text, name);
  return { config: message, locate };
}

/**
 * Reads `VERDICT_AUTHORIZATION_CONFIG`: an `authorization_service` block, with or without that key
 * around it.
 */
export function loadProcessAuthorization(source: string, env = process.env): RoleFiles {
  const folder = folderOf(source);
  const name = isRawJson(source) ? "VERDICT_AUTHORIZATION_CONFIG" : source;
  const { message, locate } = readMessage(
    AuthorizationServiceSettingsSchema,
    textOf(source),
    name,
    {
      expand: expander(env, folder),
      wrapper: "authorization_service",
    },
  );
  return readRoleFiles(message, folder, locate);
}
