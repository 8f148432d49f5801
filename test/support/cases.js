import { keyOf } from "./clients.js";

/**
 * The case-management tenant that most tests start from. Its one client may ask anything. `more`
 * replaces keys.
 */
export function casesTenant(provider, more = {}, clientName = "gateway") {
  return {
    authorization: { type: "default_rbac" },
    providers: provider ? { corp: provider } : {},
    roles: {
      submitter: { scopes: ["cases:submit"] },
      reviewer: { scopes: ["cases:read"] },
      admin: { inherits: ["submitter", "reviewer"], scopes: ["users:*"] },
    },
    assignments: [
      { group: "case-submitters", roles: ["submitter"] },
      { group: "case-reviewers", roles: ["reviewer"] },
      { subject: "ada@example.com", roles: ["admin"] },
    ],
    rules: [
      {
        name: "own-cases",
        effect: "allow",
        roles: ["submitter"],
        scopes: ["cases:read"],
        when: "resource.properties.owner == principal.subject",
      },
    ],
    clients: {
      [clientName]: {
        secret: keyOf(clientName),
        permissions: ["decide", "exchange", "sync", "admin"],
      },
    },
    ...more,
  };
}
