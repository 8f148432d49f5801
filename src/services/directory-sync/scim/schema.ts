const USER = "urn:ietf:params:scim:schemas:core:2.0:User";
const GROUP = "urn:ietf:params:scim:schemas:core:2.0:Group";
/** The URN of the enterprise extension, which is also its key in a user's document. */
export const ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/** The definition of an attribute, as in RFC 7643, section 7. */
export interface Attribute {
  name: string;
  type: "string" | "boolean" | "complex" | "reference" | "dateTime" | "binary";
  multiValued: boolean;
  required: boolean;
  caseExact: boolean;
  mutability: "readWrite" | "readOnly" | "writeOnly";
  returned: "default" | "always" | "never";
  uniqueness: "none" | "server";
  subAttributes?: Attribute[];
}

/** A kind of SCIM resource, with its schema. */
export interface ResourceType {
  name: "User" | "Group";
  schema: string;
  /** The required attribute that no two resources share. */
  unique: string;
  /** The schema's own attributes. */
  attributes: Attribute[];
  /** The resource as one complex attribute, with the common attributes and the extensions. */
  root: Attribute;
}

function attribute(name: string, more?: Partial<Attribute>): Attribute {
  return {
    name,
    type: "string",
    multiValued: false,
    required: false,
    caseExact: false,
    mutability: "readWrite",
    returned: "default",
    uniqueness: "none",
    ...more,
  };
}

const texts = (names: string) => names.split(" ").map((name) => attribute(name));
const complex = (name: string, subAttributes: Attribute[], more?: Partial<Attribute>) =>
  attribute(name, { type: "complex", subAttributes, ...more });
const primary = attribute("primary", { type: "boolean" });
const plural = (name: string, subs = "value display type") =>
  complex(name, [...texts(subs), primary], { multiValued: true });
const references = (name: string, more?: Partial<Attribute>) =>
  complex(
    name,
    [attribute("value"), attribute("$ref", { type: "reference" }), ...texts("display type")],
    {
      multiValued: true,
      ...more,
    },
  );

/** The attributes of the enterprise extension (RFC 7643, section 4.3). */
export const ENTERPRISE_ATTRIBUTES = [
  ...texts("employeeNumber costCenter organization division department"),
  complex("manager", [...texts("value displayName"), attribute("$ref", { type: "reference" })]),
];

const COMMON = [
  attribute("id", { caseExact: true, mutability: "readOnly", returned: "always" }),
  attribute("schemas", { multiValued: true, mutability: "readOnly", returned: "always" }),
  attribute("externalId", { caseExact: true }),
  complex(
    "meta",
    [
      ...texts("resourceType location"),
      ...["created", "lastModified"].map((name) => attribute(name, { type: "dateTime" })),
    ],
    {
      mutability: "readOnly",
    },
  ),
];

function resourceType(
  name: ResourceType["name"],
  schema: string,
  unique: string,
  others: Attribute[],
  extensions: Attribute[],
): ResourceType {
  const attributes = [attribute(unique, { required: true, uniqueness: "server" }), ...others];
  return {
    name,
    schema,
    unique,
    attributes,
    root: complex("", [...COMMON, ...attributes, ...extensions]),
  };
}

/** The User resource (RFC 7643, section 4.1), with the enterprise extension. */
export const USERS = resourceType(
  "User",
  USER,
  "userName",
  [
    complex(
      "name",
      texts("formatted familyName givenName middleName honorificPrefix honorificSuffix"),
    ),
    ...texts("displayName nickName profileUrl title userType preferredLanguage locale timezone"),
    attribute("active", { type: "boolean" }),
    attribute("password", { mutability: "writeOnly", returned: "never" }),
    ...["emails", "phoneNumbers", "ims", "photos", "entitlements", "roles", "x509Certificates"].map(
      (name) => plural(name),
    ),
    plural("addresses", "formatted streetAddress locality region postalCode country type"),
    references("groups", { mutability: "readOnly" }),
  ],
  [complex(ENTERPRISE, ENTERPRISE_ATTRIBUTES)],
);

/** The Group resource (RFC 7643, section 4.2). */
export const GROUPS = resourceType("Group", GROUP, "displayName", [references("members")], []);

/** Finds a part of a complex attribute by its name, in any letter case. */
export function subAttribute(parent: Attribute | undefined, name: string): Attribute | undefined {
  const wanted = name.toLowerCase();
  return parent?.subAttributes?.find((each) => each.name.toLowerCase() === wanted);
}

/**
 * Whether the path is the schema's URN, or starts with it. A dot is accepted in place of the colon
 * after the URN, so that `...:User.active` still means `active`.
 */
export function isUnder(path: string, urn: string): boolean {
  return (
    path.toLowerCase().startsWith(urn.toLowerCase()) &&
    ["", ":", "."].includes(path.charAt(urn.length))
  );
}

/**
 * Splits a path into the keys to follow. The URN comes off first, since it has a dot of its own.
 */
export function keysOf(path: string, type: ResourceType): string[] {
  const lower = path.toLowerCase();
  const urn = [type.schema, ENTERPRISE].find((each) => isUnder(path, each));
  if (urn) {
    return [
      ...(urn === ENTERPRISE ? [urn] : []),
      ...path
        .slice(urn.length + 1)
        .split(".")
        .filter(Boolean),
    ];
  }
  if (lower.startsWith("urn:")) {
    // In an unknown extension, the last part is an attribute, unless it is the resource type.
    const colon = path.lastIndexOf(":");
    return lower.endsWith(`:${type.name.toLowerCase()}`)
      ? [path]
      : [path.slice(0, colon), ...path.slice(colon + 1).split(".")];
  }
  const keys = path.split(".");
  // Entra has sent `manager` with no URN.
  const extended =
    !subAttribute(type.root, keys[0] as string) &&
    subAttribute(subAttribute(type.root, ENTERPRISE), keys[0] as string);
  return extended ? [ENTERPRISE, ...keys] : keys;
}
