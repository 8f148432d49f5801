import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { isJsonObject } from "../../../platform/json.js";
import { quote } from "../../../platform/text.js";
import { ScimError } from "./error.js";
import { type Attribute, keysOf, type ResourceType, subAttribute } from "./schema.js";

/** The object's own spelling of a name. */
export function keyIn(object: JsonObject, name: string): string | undefined {
  if (Object.hasOwn(object, name)) {
    return name;
  }
  const wanted = name.toLowerCase();
  return Object.keys(object).find((key) => key.toLowerCase() === wanted);
}

export function member(value: JsonValue | undefined, name: string): JsonValue | undefined {
  if (!isJsonObject(value)) {
    return undefined;
  }
  const key = keyIn(value, name);
  return key === undefined ? undefined : value[key];
}

export const listOf = (value: JsonValue | undefined): JsonValue[] =>
  Array.isArray(value) ? value : value === undefined || value === null ? [] : [value];

export function asBoolean(value: JsonValue | undefined): boolean | undefined {
  const text =
    typeof value === "string" || typeof value === "boolean" ? String(value).toLowerCase() : "";
  return text === "true" ? true : text === "false" ? false : undefined;
}

export const isWritable = (attribute: Attribute | undefined): boolean =>
  (attribute?.mutability ?? "readWrite") === "readWrite";

/**
 * A value as it is stored: the schema's spelling of names, real booleans, and nothing that is null, empty or not the
 * client's to write. Other values stay as they were sent, since clients read them back and compare.
 */
export function tidy(
  value: JsonValue | undefined,
  attribute: Attribute | undefined,
): JsonValue | undefined {
  if (value === null || value === undefined) {
    return undefined;
  }
  if (!attribute) {
    return value;
  }
  if (attribute.multiValued) {
    const items = listOf(value).flatMap(
      (item) => tidy(item, { ...attribute, multiValued: false }) ?? [],
    );
    return items.length > 0 ? items : undefined;
  }
  const wrong = (what: string) =>
    new ScimError("invalidValue", `${attribute.name} must be ${what}, not ${quote(value)}.`);
  // Entra wraps some single values in a list.
  if (Array.isArray(value) && value.length <= 1) {
    const only = tidy(value[0], attribute);
    if (only === undefined && attribute.type === "boolean") {
      throw wrong("true or false");
    }
    return only;
  }
  if (attribute.type === "boolean") {
    const flag = asBoolean(value);
    if (flag === undefined) {
      throw wrong("true or false");
    }
    return flag;
  }
  if (attribute.type !== "complex") {
    if (typeof value === "object") {
      throw wrong("text");
    }
    return String(value);
  }
  if (!isJsonObject(value)) {
    // A manager or a member given as a bare id.
    if (typeof value !== "string" || !subAttribute(attribute, "value")) {
      throw wrong("an object");
    }
    return value === "" ? undefined : { value };
  }
  const entries = Object.entries(value).flatMap(([key, given]) => {
    const sub = subAttribute(attribute, key);
    const kept = isWritable(sub) ? tidy(given, sub) : undefined;
    return kept === undefined ? [] : [[sub?.name ?? key, kept] as const];
  });
  const object = Object.fromEntries(entries);
  // Names have no letter case, so `active` and `Active` are one flag, and the last must not quietly win.
  const contradicted = entries.find(
    ([name, kept]) => typeof kept === "boolean" && object[name] !== kept,
  );
  if (contradicted) {
    throw new ScimError(
      "invalidValue",
      `${contradicted[0]} is given twice, with different values.`,
    );
  }
  return entries.length > 0 ? object : undefined;
}

/** Applies `attributes` or `excludedAttributes`. `id` and `schemas` always stay. */
export function project(
  resource: JsonObject,
  type: ResourceType,
  { attributes, excluded }: Projection,
): JsonObject {
  const keep = attributes.length > 0;
  const paths = (keep ? attributes : excluded).map((path) =>
    keysOf(path, type).map((key) => key.toLowerCase()),
  );
  const walk = (value: JsonValue, wanted: string[][]): JsonValue | undefined => {
    if (wanted.length === 0) {
      return keep ? undefined : value;
    }
    if (wanted.some((keys) => keys.length === 0)) {
      return keep ? value : undefined;
    }
    if (Array.isArray(value)) {
      return value.flatMap((item) => walk(item, wanted) ?? []);
    }
    if (!isJsonObject(value)) {
      return keep ? undefined : value;
    }
    const entries = Object.entries(value).map(([key, each]) => {
      const rest = wanted
        .filter(([first]) => first === key.toLowerCase())
        .map((keys) => keys.slice(1));
      return [key, walk(each, rest)] as const;
    });
    return Object.fromEntries(entries.filter(([, each]) => each !== undefined)) as JsonObject;
  };
  return {
    schemas: resource.schemas ?? [],
    id: resource.id ?? "",
    ...(walk(resource, paths) as JsonObject),
  };
}

export interface Projection {
  attributes: string[];
  excluded: string[];
}

/** Whether any of an attribute would be shown, and so has to be read. */
export function shows(
  { attributes, excluded }: Projection,
  type: ResourceType,
  name: string,
): boolean {
  const paths = (list: string[]) =>
    list.map((path) => keysOf(path, type)).filter(([first]) => first?.toLowerCase() === name);
  return attributes.length > 0
    ? paths(attributes).length > 0
    : !paths(excluded).some((keys) => keys.length === 1);
}
