import type { Json } from "./api.js";
import { h } from "./dom.js";
import { field, input, listIn, objectIn, select, textarea } from "./forms.js";
import { columns, stack } from "./parts.js";

/** One input of the form. `path` is a key of a provider, or a section and a key: `ldap.url`. */
export interface Field {
  path: string;
  label: string;
  hint?: string;
  kind?: "list" | "secret";
}

/** What the server says of the provider types, in `../provider-forms.ts`. */
export interface ProviderForms {
  types: Record<string, { label: string; fields: Field[] }>;
  /** The keys that hold a group of settings. */
  sections: string[];
}

/** The fields that every type has. */
const COMMON: Field[] = [
  { path: "realm", label: "Realm", hint: "Only one provider may leave this empty." },
  { path: "claims.groups", label: "Groups claim", hint: "Default: groups." },
  { path: "claims.subTenant", label: "Sub-tenant claim" },
];

/** The numbers whose default is zero. For every other number, zero differs from absent. */
const ZERO_BY_DEFAULT = ["jwksMaxStaleSeconds", "maxAgeSeconds"];

function withoutDefaults(message: Json, sections: string[]): Json {
  const entries = Object.entries(message).map(
    ([key, value]) =>
      [key, sections.includes(key) ? withoutDefaults(value as Json, sections) : value] as const,
  );
  const isDefault = (key: string, value: unknown) =>
    ['""', "false", "[]", "{}"].includes(JSON.stringify(value)) ||
    (value === 0 && ZERO_BY_DEFAULT.includes(key));
  return Object.fromEntries(entries.filter(([key, value]) => !isDefault(key, value)));
}

/** The object that holds a field's value, and its key there. A missing section is created. */
export function placeOf(provider: Json, path: string): [Json, string] {
  const [first, second] = path.split(".") as [string, string?];
  if (!second) {
    return [provider, first];
  }
  provider[first] ??= {};
  return [provider[first] as Json, second];
}

/** The value that the text in a field stands for. A secret keeps its spaces. */
function parseField({ kind }: Field, text: string): string | string[] {
  if (kind === "list") {
    return listIn(text);
  }
  return kind === "secret" ? text : text.trim();
}

/** The usual settings of each type as fields, and the rest as JSON, so that an edit loses none. */
export function providerForm({ types, sections }: ProviderForms, stored: Json | undefined) {
  const type = select(
    Object.entries(types).map(([value, { label }]) => [value, label]),
    String(stored?.type),
  );
  type.disabled = stored !== undefined;
  const ownFields = () => types[type.value]?.fields ?? [];
  const { type: _, ...rest } = structuredClone(stored ?? {});
  // Types that have a field in common share its input, so a change of type keeps what was typed.
  const inputs = new Map(
    [...Object.values(types).flatMap(({ fields }) => fields), ...COMMON].map(({ path, kind }) => [
      path,
      input({ type: kind === "secret" ? "password" : "text" }),
    ]),
  );
  const inputAt = (path: string) => inputs.get(path) as HTMLInputElement;
  for (const { path } of [...ownFields(), ...COMMON]) {
    const [holder, key] = placeOf(rest, path);
    // A list with a comma in an item stays as JSON.
    if (Array.isArray(holder[key]) && holder[key].some((item) => item.includes(","))) {
      continue;
    }
    inputAt(path).value = [holder[key] ?? ""].flat().join(", ");
    delete holder[key];
  }
  const others = withoutDefaults(rest, sections);
  const hasOthers = Object.keys(others).length > 0;
  const json = textarea(
    4,
    '{"algorithms": ["ES256"]}',
    hasOthers ? JSON.stringify(others, null, 2) : "",
  );

  const draw = ({ path, label, hint }: Field) => field(label, inputAt(path), hint);
  const specific = stack(...ownFields().map(draw));
  type.addEventListener("change", () => specific.replaceChildren(...ownFields().map(draw)));
  const more = h(
    "details",
    { open: hasOthers },
    h("summary", "", "Other settings"),
    field("Settings as JSON", json, "Any key of a provider. [redacted] keeps a stored secret."),
  );

  return {
    type: field("Type", type),
    fields: [specific, columns(...COMMON.map(draw)), more],
    read(): Json {
      const provider = { ...objectIn(json.value, "Settings as JSON"), type: type.value };
      for (const each of [...ownFields(), ...COMMON]) {
        const { value } = inputAt(each.path);
        if (value) {
          const [holder, key] = placeOf(provider, each.path);
          holder[key] = parseField(each, value);
        }
      }
      return provider;
    },
  };
}
