import type { Head } from "../store/revisions.js";
import type { ChangeKind } from "../store/schema.js";
import type { ValuesOf } from "./collection.js";
import { clients, identityConfig } from "./collections/clients.js";
import { config, policy, providers, routes } from "./collections/config.js";
import { directory } from "./collections/directory.js";
import { revocations } from "./collections/revocations.js";
import { keyring, signingKeys } from "./collections/signing-keys.js";
import { components, trustCards } from "./collections/trust-cards.js";

/** Everything that is replicated, in the order of loading. Each is a property of `Snapshot`. */
export const COLLECTIONS = {
  config,
  policy,
  routes,
  clients,
  identityConfig,
  signingKeys,
  trustCards,
  keyring,
  components,
  revocations,
  directory,
  // Providers start to fetch keys when they are built, so they wait until the rest has loaded.
  providers,
};

type Table = typeof COLLECTIONS;

/**
 * Everything that a decision reads, at one revision. Some values, such as the directory, are shared
 * with later snapshots and change when one takes over, so use a snapshot within one turn of the
 * event loop.
 */
export interface Snapshot extends Head, ValuesOf<Table> {
  tenant: string;
  /** The `iss` of the tenant's own tokens. */
  issuer: string;
  /** Unique in this process, even when a restored database repeats a revision. */
  serial: number;
}

// This does not compile unless every kind of change has a collection in the table that follows it.
[] as ChangeKind[] satisfies Table[keyof Table]["kinds"][number][];

// This does not compile unless all that a collection needs is in the table, under the same name.
COLLECTIONS satisfies {
  [Name in keyof Table]: {
    needs: { [Need in keyof Table[Name]["needs"]]: Table[Need & keyof Table] };
  };
};
