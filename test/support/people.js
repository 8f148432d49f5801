// A tenant whose policy restricts people in each way that must follow them, and short ways to ask
// about them.
import { op, useScim } from "../api/scim/client.js";
import { vouched } from "./clients.js";
import { signer } from "./tenants.js";

export const GRANTED = "granted";
export const DISABLED = "principal_disabled";
export const DENIED = "denied_by_rule";

const deny = (name, more) => ({ name, effect: "deny", scopes: ["cases:*"], ...more });

export const POLICY = {
  roles: {
    reviewer: { scopes: ["cases:read"] },
    auditor: { scopes: ["books:read"] },
    suspended: {},
  },
  assignments: [
    { group: "staff", roles: ["reviewer"] },
    { group: "on-leave", roles: ["suspended"] },
    { subject: "troublemaker", roles: ["suspended"] },
  ],
  rules: [
    deny("suspended", { roles: ["suspended"] }),
    deny("tagged", { when: '"risky" in principal.tags' }),
    deny("locked", {
      when: 'has(principal.attributes.state) && principal.attributes.state == "locked"',
    }),
    deny("not-your-own", {
      when: "has(resource.properties.by) && resource.properties.by == principal.subject",
    }),
    deny("owners-only", {
      when: "has(resource.properties.owner) && resource.properties.owner != principal.subject",
    }),
  ],
};

/** `entry("e1", "ann")`. Everyone is in the group `staff`, unless `more` says otherwise. */
export const entry = (externalId, subject = "", more = {}) => ({
  externalId,
  subject,
  groups: ["staff"],
  ...more,
});

export function usePeople() {
  const start = useScim();
  return async (more, provider) => {
    const t = await start({ ...POLICY, ...more }, provider);
    const tokenOf = (sub, claims) => signer.sign({ sub, groups: ["staff"], ...claims });
    const askWith = (token, properties) =>
      t.reason(token, "cases:read", { resource: { properties } });
    return {
      ...t,
      tokenOf,
      askWith,
      /** With a new token. */
      ask: async (sub, properties) =>
        askWith(await tokenOf(sub, { nonce: Math.random() }), properties),
      vouch: (id) => t.reason(vouched(id), "cases:read"),
      put: (source, ...entries) => t.sync(entries, { source }),
      /** Leaves the source with these entries alone. */
      only: (source, ...entries) => t.sync(entries, { source, removeUnlisted: true, force: true }),
      link: (subject, externalId) => t.api.setExternalId({ subject, externalId }),
      set: (user, attribute, value) => t.patch(user.path, op("replace", attribute, value)),
    };
  };
}
