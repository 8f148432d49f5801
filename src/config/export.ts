import {
  type DescField,
  type DescMessage,
  type JsonObject,
  type JsonValue,
  toJson,
} from "@bufbuild/protobuf";
import { stringify } from "yaml";
import { type Config, ConfigSchema } from "../../gen/verdict/v1/config_pb.js";
import { escapeReferences } from "./references.js";

/** The configuration as a file holds it, so that loading it gives the same one back. */
export const asFileJson = (config: Config): JsonValue =>
  toFileForm(ConfigSchema, toJson(ConfigSchema, config, { useProtoFieldName: true }));

/** `asFileJson` as YAML text, quoted so that a YAML 1.1 parser reads the same values. */
export const asYaml = (config: Config): string =>
  stringify(asFileJson(config), { lineWidth: 0, blockQuote: false, compat: "yaml-1.1" });

const mapValues = (
  json: JsonValue,
  change: (value: JsonValue, key: string) => JsonValue,
): JsonObject =>
  Object.fromEntries(
    Object.entries(json as JsonObject).map(([key, value]) => [key, change(value, key)]),
  );

function toFileForm(schema: DescMessage | undefined, json: JsonValue): JsonValue {
  // In a file every scalar of a free-form value is text, unless the whole value is JSON text.
  if (schema?.typeName === "google.protobuf.Struct" && !isAllText(json)) {
    return escaped(JSON.stringify(json));
  }
  if (!schema?.typeName.startsWith("verdict.")) {
    return escaped(json);
  }
  return mapValues(json, (value, key) => {
    const { fieldKind, message } = schema.fields.find(({ name }) => name === key) as DescField;
    if (fieldKind === "list") {
      return (value as JsonValue[]).map((item) => toFileForm(message, item));
    }
    return fieldKind === "map"
      ? mapValues(value, (item) => toFileForm(message, item))
      : toFileForm(message, value);
  });
}

const isAllText = (json: JsonValue): boolean =>
  typeof json === "object" ? Object.values(json ?? {}).every(isAllText) : typeof json === "string";

function escaped(json: JsonValue): JsonValue {
  if (typeof json === "string") {
    return escapeReferences(json);
  }
  if (Array.isArray(json)) {
    return json.map(escaped);
  }
  return json !== null && typeof json === "object" ? mapValues(json, escaped) : json;
}
