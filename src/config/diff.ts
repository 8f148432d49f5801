import { isDeepStrictEqual } from "node:util";
import { type JsonObject, type JsonValue, toJson } from "@bufbuild/protobuf";
import { type TenantConfig, TenantConfigSchema } from "../../gen/verdict/v1/config_pb.js";

/**
 * Splits a configuration into the parts that people edit, such as `providers.corp`, `roles.admin`,
 * `rules` and `tokens`.
 */
export function partsOf(config: TenantConfig): Map<string, JsonValue> {
  const json = toJson(TenantConfigSchema, config, { useProtoFieldName: true }) as JsonObject;
  const parts = new Map<string, JsonValue>();
  for (const { name, fieldKind } of TenantConfigSchema.fields.filter(({ name }) => name in json)) {
    const value = json[name] as JsonValue;
    if (fieldKind !== "map") {
      parts.set(name, value);
    } else {
      for (const [key, member] of Object.entries(value as JsonObject)) {
        parts.set(`${name}.${key}`, member);
      }
    }
  }
  return parts;
}

/** The sorted names of the parts that were added, removed or changed. */
export function changedParts(before: TenantConfig, after: TenantConfig): string[] {
  const [old, now] = [partsOf(before), partsOf(after)];
  const names = new Set([...old.keys(), ...now.keys()]);
  return [...names].filter((name) => !isDeepStrictEqual(old.get(name), now.get(name))).sort();
}
