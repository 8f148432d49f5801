import type { TenantConfig } from "../../../gen/verdict/v1/config_pb.js";
import { Providers } from "../../authn/providers/providers.js";
import { withProcessRoleFiles } from "../../config/role-files.js";
import { openConfig } from "../../config/stored.js";
import { compilePolicy } from "../../policy/policy.js";
import { Routes } from "../../policy/routes/routes.js";
import { selectConfig } from "../../store/configs.js";
import type { SecretBox } from "../../store/secret-box.js";
import { defineCollection, type Load } from "../collection.js";

/** Reads a tenant's configuration in a load or a write, and decrypts its secrets. */
export const readConfig = async ({ db, tenant }: Pick<Load, "db" | "tenant">, box: SecretBox) =>
  openConfig(box, tenant, (await selectConfig(db, tenant)).config);

/**
 * The configuration that decides: the tenant's own, with this process's role files if it has any.
 */
export const effectiveConfig = ({ authorization }: Load, stored: TenantConfig) =>
  authorization ? withProcessRoleFiles(stored, authorization) : stored;

/** The tenant's configuration, as it is stored. */
export const config = defineCollection({
  kinds: ["config"],
  needs: {},
  load: (load) => readConfig(load, load.store.box),
});

/** The configuration's roles and rules, compiled. */
export const policy = defineCollection({
  kinds: [],
  needs: { config },
  load: (load, { config }) => compilePolicy(effectiveConfig(load, config)),
});

/** The configuration's gateway routes, compiled. */
export const routes = defineCollection({
  kinds: [],
  needs: { config },
  load: (_, { config }) => new Routes(config.routes),
});

/** The identity providers. One whose settings are unchanged keeps its verifier and cached keys. */
export const providers = defineCollection({
  kinds: [],
  needs: { config },
  load: ({ tenant, log, metrics }, { config }, previous?: Providers) =>
    new Providers(config.providers, { tenant, log, metrics }, previous),
  close: (dropped, kept) => dropped.close(kept),
});
