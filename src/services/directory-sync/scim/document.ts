import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { isJsonObject } from "../../../platform/json.js";
import { quote } from "../../../platform/text.js";
import { ScimError } from "./error.js";
import { type Attribute, keysOf, type ResourceType, subAttribute } from "./schema.js";

/** The object's own spelling of a key, since SCIM's names ignore letter case. */
export function keyIn(object: JsonObject, name: string): string | undefined {
  if (Object.hasOwn(object, name)) {
    return name;
  }
  const wanted = name.toLowerCase();
  return Object.keys(object).find((key) => key.toLowerCase() === wanted);
}

/** Reads an object's property, in any letter case. Undefined if the value is not an object. */
export function propertyOf(value: JsonValue | undefined, name: string): JsonValue | undefined {
  if (!isJsonObject(value)) {
    return undefined;
  }
  const key = keyIn(value, name);
  return key === undefined ? undefined : value[key];
}

/** A value as a list: a single value is a list of one, and a missing or null one is empty. */
export function listOf(value: JsonValue | undefined): JsonValue[] {
  if (value === undefined || value === null) {
    return [];
  }
  return Array.isArray(value) ? value : [value];
}

/** Reads a boolean, which some clients send as text such as "False". Otherwise undefined. */
export function asBoolean(value: JsonValue | undefined): boolean | undefined {
  if (typeof value === "string" && /^(true|false)$/i.test(value)) {
    return value.toLowerCase() === "true";
  }
  return typeof value === "boolean" ? value : undefined;
}

/** Whether a client may set the attribute. Any that is not in the schema is writable. */
export const isWritable = (attribute: Attribute | undefined): boolean =>
  (attribute?.mutability ?? "readWrite") === "readWrite";

/**
 * Puts a value in its stored form: the schema's spelling of names, real booleans, and nothing that
 * is null, empty or not the client's to write. Other values stay as they were sent, since clients
 * read them back and compare.
 */
export function normalize(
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
      (item) => normalize(item, { ...attribute, multiValued: false }) ?? [],
    );
    return items.length > 0 ? items : undefined;
  }
  const wrong = (what: string) =>
    new ScimError("invalidValue", `${attribute.name} must be ${what}, not ${quote(value)}.`);
  // Entra wraps some single values in a list.
  if (Array.isArray(value) && value.length <= 1) {
    const only = normalize(value[0], attribute);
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
    // A manager or a member may be given as a bare id.
    if (typeof value !== "string" || !subAttribute(attribute, "value")) {
      throw wrong("an object");
    }
    return value === "" ? undefined : { value };
  }
  const entries = Object.entries(value).flatMap(([key, given]) => {
    const sub = subAttribute(attribute, key);
    const kept = isWritable(sub) ? normalize(given, sub) : undefined;
    return kept === undefined ? [] : [[sub?.name ?? key, kept] as const];
  });
  const object = Object.fromEntries(entries);
  // `active` and `Active` are one flag. If they disagree, the last must not quietly win.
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

/** The paths in a request's `attributes` and `excludedAttributes`. The first, if given, wins. */
export interface Projection {
  attributes: string[];
  excluded: string[];
}

/** Whether any of an attribute would be shown, and so has to be read. */
export function isReturned(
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
