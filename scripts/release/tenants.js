// The configuration that a release's fixtures start from. Every key and secret is a throwaway.
import { SITE } from "../../test/release/fixture.js";
import { idpMetadata } from "../../test/support/saml.js";
import { AUDIENCE } from "../../test/support/tokens.js";

export const SIGN_ON_BASE = `${SITE}/auth`;
export const PARTNERS_ISSUER = "https://partners.example.com";

export const secretOf = (name) => `throwaway-secret-of-${name}-`.padEnd(48, "0");

const clientsOf = (clients) =>
  Object.fromEntries(
    Object.entries(clients).map(([id, client]) => [id, { secret: secretOf(id), ...client }]),
  );

const ROLES = {
  reader: { scopes: ["cases:read"] },
  reviewer: { scopes: ["cases:review"], inherits: ["reader"], description: "Prüft Fälle ✓" },
  submitter: { scopes: ["cases:submit"] },
  suspended: {},
};

const RULES = [
  {
    name: "own-cases",
    effect: "allow",
    roles: ["submitter"],
    scopes: ["cases:read"],
    when: "has(resource.properties.owner) && resource.properties.owner == principal.subject",
  },
  {
    name: "sealed-cases",
    effect: "deny",
    scopes: ["cases:review"],
    when: 'resource.id.startsWith("sealed-") && !("cleared" in principal.tags)',
  },
  { name: "suspension", effect: "deny", roles: ["suspended"], scopes: ["cases:*"] },
];

/** `acme` has everything, and signs with stored RS256 keys. `globex` has stored ES256 keys, and `initech` ephemeral ones. */
export function tenantsOf({ corp, loginProvider, samlKey, decryptionKey }) {
  const common = {
    authorization: { type: "default_rbac" },
    providers: { corp: corp.provider() },
    roles: ROLES,
    assignments: [{ group: "readers", roles: ["reader"] }],
  };
  const saml = {
    metadata: idpMetadata([samlKey]),
    allow_idp_initiated: true,
    decryption_key: decryptionKey.key,
    certificate: decryptionKey.cert,
  };
  const ldap = {
    url: "ldaps://ldap.example.com",
    bind_dn: "cn=verdict,dc=example,dc=com",
    bind_password: secretOf("ldap"),
    base_dn: "dc=example,dc=com",
  };
  const acme = {
    ...common,
    api_keys: "always",
    providers: {
      ...common.providers,
      partners: {
        type: "jwt",
        realm: "partners",
        issuer: PARTNERS_ISSUER,
        audiences: [AUDIENCE],
        algorithms: ["HS256"],
        secret: secretOf("partners"),
        claims: { sub_tenant: "org" },
        default_roles: ["reader"],
      },
      login: { ...loginProvider.provider(), realm: "web", default_roles: ["reader"] },
      campus: { type: "saml", realm: "campus", saml, default_roles: ["reader"] },
    },
    sub_tenants: { north: { display_name: "North" }, south: {} },
    assignments: [
      ...common.assignments,
      { group: "reviewers", roles: ["reviewer"] },
      { subject: "sue@example.com", roles: ["submitter"] },
      { claim: "department", value: "legal", scopes: ["cases:export"] },
    ],
    rules: RULES,
    routes: [
      { path: "/health", public: true },
      { path: "/me", authenticated: true },
      { path: "/cases/{id}", methods: ["GET"], action: "cases:read", resource_type: "case" },
    ],
    clients: clientsOf({
      gateway: { permissions: ["decide", "exchange"], audiences: ["api://reports"] },
      operator: { permissions: ["admin"] },
      workflow: { roles: ["reader"] },
      "rotated-out": { roles: ["reader"] },
      retired: { permissions: ["exchange"], roles: ["reader"] },
      edge: { component_type: "gateway" },
      robot: { component_type: "agent", roles: ["reader"] },
    }),
    sign_on: { base_url: SIGN_ON_BASE },
    directory: { ldap: { offices: { realm: "offices", every_seconds: 0, ldap } } },
  };
  return {
    acme,
    globex: { ...common, tokens: { algorithm: "ES256" }, decision_log: "all" },
    initech: { ...common, tokens: { keys: "ephemeral" } },
  };
}
