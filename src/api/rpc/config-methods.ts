import { create } from "@bufbuild/protobuf";
import { AdminService, type ApplyConfigRequest } from "../../../gen/verdict/v1/admin_pb.js";
import { SubTenantSchema, type TenantConfig } from "../../../gen/verdict/v1/config_pb.js";
import { type LoadedConfig, parseConfig } from "../../config/load.js";
import { redact } from "../../config/secrets.js";
import { invalidArgument, notFound } from "../../platform/errors.js";
import { quote } from "../../platform/text.js";
import type { EditEvent } from "../../tenants/configure.js";
import type { Tenant } from "../../tenants/replica.js";
import type { Core } from "../core.js";
import { requireRoomForYaml } from "../decoded-size.js";
import type { Call } from "../guard.js";
import { ADMIN, type Method, method, tenantMethod } from "./method.js";

interface EditRequest {
  expectedRevision?: bigint;
}

const optionsOf = ({ expectedRevision }: EditRequest, origin: Call) => ({
  origin,
  expectedRevision: expectedRevision === undefined ? undefined : Number(expectedRevision),
});

/** The methods that read and change a tenant's configuration. */
export function configMethods(core: Core): Method[] {
  const { configurator, guard } = core;
  const { applyConfig, getConfig, setProvider, deleteProvider, setSubTenant, deleteSubTenant } =
    AdminService.method;

  const editing =
    <R extends EditRequest>(change: (config: TenantConfig, request: R) => EditEvent) =>
    async (request: R, { snapshot }: Tenant, call: Call) => {
      const revision = await configurator.edit(
        snapshot.tenant,
        optionsOf(request, call),
        (config) => change(config, request),
      );
      return { revision: BigInt(revision) };
    };

  return [
    method(core, applyConfig, { ...ADMIN, bulk: true }, async (request, call) => {
      const loaded = configOf(request);
      for (const tenant of Object.keys(loaded.config.tenants)) {
        if (call.client) {
          await guard.tenant(call, { tenant }, "admin");
        }
        if (request.tenant && tenant !== request.tenant) {
          throw invalidArgument(
            `The configuration names ${quote(tenant)}, and the request ${quote(request.tenant)}.`,
          );
        }
      }
      const result = await configurator.apply(loaded, {
        ...optionsOf(request, call),
        dryRun: request.dryRun,
      });
      const tenants = result.tenants.map((applied) => ({
        ...applied,
        revision: BigInt(applied.revision),
      }));
      return {
        revision: tenants.length === 1 ? tenants[0]?.revision : 0n,
        tenants,
        warnings: result.warnings,
      };
    }),

    tenantMethod(core, getConfig, ADMIN, (_, { snapshot }) => ({
      config: { tenants: { [snapshot.tenant]: redact(snapshot.config) } },
      revision: BigInt(snapshot.revision),
    })),

    tenantMethod(
      core,
      setProvider,
      ADMIN,
      editing((config, { name, provider }) => {
        if (!provider) {
          throw invalidArgument("provider is required.");
        }
        config.providers = { ...config.providers, [name]: provider };
        const details = { provider: name, type: provider.type, disabled: provider.disabled };
        return { type: "idp.configured", issuer: provider.issuer, details };
      }),
    ),

    tenantMethod(
      core,
      deleteProvider,
      ADMIN,
      editing((config, { name }) => {
        const { issuer } = remove(config.providers, name, "provider");
        return { type: "idp.deleted", issuer, details: { provider: name } };
      }),
    ),

    tenantMethod(
      core,
      setSubTenant,
      ADMIN,
      editing((config, { id, subTenant }) => {
        config.subTenants = { ...config.subTenants, [id]: subTenant ?? create(SubTenantSchema) };
        return { type: "sub_tenant.configured", subTenant: id };
      }),
    ),

    tenantMethod(
      core,
      deleteSubTenant,
      ADMIN,
      editing((config, { id }) => {
        remove(config.subTenants, id, "sub-tenant");
        return { type: "sub_tenant.deleted", subTenant: id };
      }),
    ),
  ];
}

function configOf({ source }: ApplyConfigRequest): LoadedConfig {
  if (source.case === "document") {
    requireRoomForYaml(source.value);
  }
  if (source.case === undefined) {
    throw invalidArgument("config or document is required.");
  }
  return source.case === "config"
    ? { config: source.value }
    : parseConfig(source.value, "document");
}

function remove<T>(record: Record<string, T>, key: string, what: string): T {
  if (!Object.hasOwn(record, key)) {
    throw notFound(`There is no ${what} ${quote(key)}.`);
  }
  const removed = record[key] as T;
  delete record[key];
  return removed;
}
