import {
  ENTERPRISE,
  ENTERPRISE_ATTRIBUTES,
  GROUPS,
  USERS,
} from "../../services/directory-sync/scim/schema.js";

/** The most resources that one reply lists. */
export const LARGEST_PAGE = 1000;

const CORE = "urn:ietf:params:scim:schemas:core:2.0";

const described = (base: string, resourceType: string, path: string) => ({
  schemas: [`${CORE}:${resourceType}`],
  meta: { resourceType, location: `${base}/${path}` },
});

/** The optional parts of SCIM that Verdict offers. */
export const serviceProviderConfig = (base: string) => ({
  ...described(base, "ServiceProviderConfig", "ServiceProviderConfig"),
  patch: { supported: true },
  bulk: { supported: false, maxOperations: 0, maxPayloadSize: 0 },
  filter: { supported: true, maxResults: LARGEST_PAGE },
  changePassword: { supported: false },
  sort: { supported: false },
  etag: { supported: false },
  authenticationSchemes: [
    {
      type: "oauthbearertoken",
      name: "Bearer token",
      description: 'The secret of a client with the "sync" permission.',
    },
  ],
});

/** The kinds of resource, and their endpoints. */
export const resourceTypes = (base: string) =>
  [USERS, GROUPS].map(({ name, schema }) => ({
    ...described(base, "ResourceType", `ResourceTypes/${name}`),
    id: name,
    name,
    endpoint: `/${name}s`,
    schema,
    schemaExtensions: name === "User" ? [{ schema: ENTERPRISE, required: false }] : [],
  }));

/** The attributes of each kind of resource. */
export const schemas = (base: string) =>
  [
    USERS,
    GROUPS,
    { name: "EnterpriseUser", schema: ENTERPRISE, attributes: ENTERPRISE_ATTRIBUTES },
  ].map(({ name, schema, attributes }) => ({
    ...described(base, "Schema", `Schemas/${schema}`),
    id: schema,
    name,
    attributes,
  }));
