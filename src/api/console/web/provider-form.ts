import type { Json } from "./api.js";
import { h } from "./dom.js";
import { field, input, listIn, objectIn, select, textarea } from "./forms.js";
import { columns, stack } from "./parts.js";

/** By path in `Provider`: the label, and a hint. */
const FIELDS = {
  issuer: ["Issuer", "Exactly as it is in the tokens' iss claim."],
  tenantId: ["Directory id", "The Entra directory's GUID."],
  audiences: ["Audiences", "Separated by commas. A token must be meant for one."],
  jwksUri: ["Keys URL"],
  url: ["Endpoint URL"],
  clientId: ["Client id"],
  clientSecret: ["Client secret"],
  secret: ["Signing secret", "At least 32 bytes."],
  signer: ["Load balancer ARN"],
  "ldap.url": ["Server URL", "Such as ldaps://ldap.example.com."],
  "ldap.baseDn": ["Base DN"],
  "ldap.bindDn": ["Bind DN"],
  "ldap.bindPassword": ["Bind password"],
  "saml.metadataUrl": ["Metadata URL"],
  realm: ["Realm", "Only one provider may leave this empty."],
  "claims.groups": ["Groups claim", "Default: groups."],
  "claims.subTenant": ["Sub-tenant claim"],
} satisfies Record<string, [string, string?]>;

type Path = keyof typeof FIELDS;

export const TYPES: Record<string, [string, ...Path[]]> = {
  oidc: ["OpenID Connect", "issuer", "audiences"],
  entra_id: ["Microsoft Entra ID", "tenantId", "audiences"],
  jwt: ["JWT with given keys", "issuer", "audiences", "jwksUri"],
  introspection: ["Token introspection", "url", "audiences", "clientId", "clientSecret"],
  userinfo: ["UserInfo endpoint", "url"],
  webhook: ["Webhook", "url", "secret"],
  ldap: ["LDAP", "ldap.url", "ldap.baseDn", "ldap.bindDn", "ldap.bindPassword"],
  saml: ["SAML", "saml.metadataUrl"],
  alb: ["AWS load balancer", "issuer", "audiences", "signer"],
};

const COMMON: Path[] = ["realm", "claims.groups", "claims.subTenant"];
const MESSAGES = ["claims", "ldap", "saml", "graph"];
/** In every other number, zero differs from absent. */
const ZERO_BY_DEFAULT = ["jwksMaxStaleSeconds", "maxAgeSeconds"];

function withoutDefaults(message: Json): Json {
  const entries = Object.entries(message).map(
    ([key, value]) =>
      [key, MESSAGES.includes(key) ? withoutDefaults(value as Json) : value] as const,
  );
  const isDefault = (key: string, value: unknown) =>
    ['""', "false", "[]", "{}"].includes(JSON.stringify(value)) ||
    (value === 0 && ZERO_BY_DEFAULT.includes(key));
  return Object.fromEntries(entries.filter(([key, value]) => !isDefault(key, value)));
}

function placeOf(provider: Json, path: Path): [Json, string] {
  const [first, second] = path.split(".") as [string, string?];
  if (!second) {
    return [provider, first];
  }
  provider[first] ??= {};
  return [provider[first] as Json, second];
}

/** The usual settings of each type as fields, and the rest as JSON, so that an edit loses none. */
export function providerForm(stored: Json | undefined) {
  const type = select(
    Object.entries(TYPES).map(([value, [text]]) => [value, text]),
    String(stored?.type),
  );
  type.disabled = stored !== undefined;
  const paths = () => (TYPES[type.value]?.slice(1) ?? []) as Path[];
  const { type: _, ...rest } = structuredClone(stored ?? {});
  const inputs = new Map(
    (Object.keys(FIELDS) as Path[]).map((path) => [
      path,
      input({ type: /secret|password/i.test(path) ? "password" : "text" }),
    ]),
  );
  const inputAt = (path: Path) => inputs.get(path) as HTMLInputElement;
  for (const path of [...paths(), ...COMMON]) {
    const [holder, key] = placeOf(rest, path);
    // A list with a comma in an item stays as JSON.
    if (Array.isArray(holder[key]) && holder[key].some((item) => item.includes(","))) {
      continue;
    }
    inputAt(path).value = [holder[key] ?? ""].flat().join(", ");
    delete holder[key];
  }
  const others = withoutDefaults(rest);
  const hasOthers = Object.keys(others).length > 0;
  const json = textarea(
    4,
    '{"algorithms": ["ES256"]}',
    hasOthers ? JSON.stringify(others, null, 2) : "",
  );

  const fieldAt = (path: Path) => field(FIELDS[path][0], inputAt(path), FIELDS[path][1]);
  const specific = stack(...paths().map(fieldAt));
  type.addEventListener("change", () => specific.replaceChildren(...paths().map(fieldAt)));
  const more = h(
    "details",
    { open: hasOthers },
    h("summary", "", "Other settings"),
    field("Settings as JSON", json, "Any key of a provider. [redacted] keeps a stored secret."),
  );

  return {
    type: field("Type", type),
    fields: [specific, columns(...COMMON.map(fieldAt)), more],
    read(): Json {
      const provider = { ...objectIn(json.value, "Settings as JSON"), type: type.value };
      for (const path of [...paths(), ...COMMON]) {
        const { value, type: kind } = inputAt(path);
        if (!value) {
          continue;
        }
        const [holder, key] = placeOf(provider, path);
        holder[key] =
          path === "audiences" ? listIn(value) : kind === "password" ? value : value.trim();
      }
      return provider;
    },
  };
}
