// One case for each replicated collection. `collections.test.js` holds them all to one contract.
//
// - `follows`: the kinds of change after which it is read again. Any other must leave it alone.
// - `view`: what can be seen of its value, as plain data that later changes do not reach.
// - `writes`: each changes the view. They run in order, and should add, change and remove.
// - `writeExpired`: for a collection that expires, stores a row whose time has passed.

import { upsertRevocation } from "../../src/store/revocations.js";
import { keyOf } from "../support/clients.js";
import { newSigner } from "../support/tokens.js";

const [signer, cardKey] = [await newSigner("ES256"), await newSigner("ES256")];

/** Declares the client `edge`, which publishes trust cards. */
export const edgeClient = (tenant, type) => ({
  clients: { edge: { secret: keyOf(tenant), component_type: type } },
});
const publishCard = (t, ttlSeconds) =>
  t.server.as(keyOf(t.id)).publishTrustCard({ jwks: { keys: [cardKey.jwk] }, ttlSeconds });
const person = (externalId, ...groups) => ({ externalId, groups });
/** More entries than one page holds. */
const crowd = Array.from({ length: 1200 }, (_, i) => person(`p${i}`));

export const CASES = {
  config: {
    follows: ["config"],
    view: (config) => config,
    writes: [(t) => t.configure({ tokens: { algorithm: "ES256", ttl_seconds: 600 } })],
  },
  policy: {
    follows: ["config"],
    view: (policy) => [...policy.roles.keys()],
    writes: [(t) => t.configure({ roles: { clerk: { scopes: ["cases:read"] } } })],
  },
  routes: {
    follows: ["config"],
    view: (routes) => routes.match("app.test", "GET", ["open"])?.config,
    writes: [
      (t) => t.configure({ routes: [{ path: "/open", public: true }] }),
      (t) => t.configure({ routes: [] }),
    ],
  },
  providers: {
    follows: ["config"],
    view: (providers) => providers.get("corp")?.config,
    writes: [
      (t) => t.configure({ providers: { corp: signer.provider() } }),
      (t) => t.configure({ providers: { corp: signer.provider({ audiences: ["other"] }) } }),
      (t) => t.configure({ providers: {} }),
    ],
  },
  clients: {
    follows: ["config", "clients"],
    view: ({ active, keys }) => ({
      active,
      keys: new Map([...keys].map(([digest, key]) => [digest, { ...key, usedAt: 0 }])),
    }),
    writes: [
      (t) => t.admin.createClient({ clientId: "app" }),
      (t) => t.admin.rotateClientSecret({ clientId: "app" }),
      (t) => t.admin.revokeClient({ clientId: "app" }),
      (t) => t.configure(edgeClient(t.id, "")),
    ],
  },
  identityConfig: {
    follows: ["config", "clients"],
    view: ({ clients, mappings }) => [new Set(clients.keys()), new Set(mappings.keys())],
    writes: [
      (t) => t.admin.createClient({ clientId: "batch" }),
      (t) => t.configure({ providers: { partner: signer.provider() } }),
    ],
  },
  signingKeys: {
    follows: ["keys"],
    view: (rows) => rows,
    writes: [
      (t) => t.admin.rotateSigningKey({}),
      (t) => t.admin.rotateSigningKey({ emergency: true }),
    ],
  },
  trustCards: {
    follows: ["keys"],
    view: (rows) => rows,
    writes: [(t) => publishCard(t, 600), (t) => publishCard(t, 900)],
  },
  keyring: {
    follows: ["config", "keys"],
    view: (keyring) => [keyring.jwks, keyring.rows],
    writes: [
      (t) => t.admin.rotateSigningKey({}),
      (t) => t.admin.rotateSigningKey({ emergency: true }),
    ],
  },
  components: {
    follows: ["config", "clients", "keys"],
    view: (components) => components,
    writes: [
      (t) => publishCard(t, 1200),
      (t) => t.configure(edgeClient(t.id, "gateway")),
      (t) => t.configure({ tokens: { algorithm: "ES256", card_clock_skew_seconds: 5 } }),
      (t) => t.admin.revokeClient({ clientId: "edge" }),
    ],
  },
  revocations: {
    follows: ["revocations"],
    view: (revocations) => [
      revocations.size,
      revocations.hasToken("stolen"),
      revocations.revokedUpTo("subject", "default/ann"),
    ],
    writes: [
      (t) => t.admin.revokeToken({ target: { case: "jti", value: "stolen" } }),
      (t) => t.admin.revokeSubject({ subject: "ann" }),
      (t) => t.admin.revokeSubject({ subject: "ann" }),
    ],
    writeExpired: (write) =>
      upsertRevocation(write, {
        kind: "token",
        key: "old",
        revoked_at: new Date(0),
        expires_at: new Date(1000),
      }),
  },
  directory: {
    follows: ["directory"],
    view(directory) {
      const realm = directory.realm("default");
      const people = ["ann", "bob", "00u1", "p0", "p1199"]
        .map((name) => realm.lookup(name))
        .map(({ allEntries, names, lockedOutBy, link }) => ({
          allEntries,
          names,
          lockedOutBy,
          link,
        }));
      return [people, new Set(realm.groups), realm.isEmpty];
    },
    writes: [
      (t) => t.admin.directorySync({ entries: [person("ann", "staff"), person("bob")] }),
      (t) => t.admin.directorySync({ entries: [person("ann", "guests")] }),
      (t) => t.admin.setExternalId({ subject: "00u1", externalId: "ann" }),
      (t) => t.admin.setExternalId({ subject: "00u1", externalId: "" }),
      (t) => t.admin.directorySync({ entries: [person("bob")], removeUnlisted: true }),
      (t) => t.admin.directorySync({ entries: crowd }),
    ],
  },
};
