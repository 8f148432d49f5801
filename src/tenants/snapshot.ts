import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import type { Component } from "../authn/issued-tokens/component.js";
import type { Keyring } from "../authn/issued-tokens/keyring.js";
import type { Revocations } from "../authn/issued-tokens/revocations.js";
import type { Providers } from "../authn/providers/providers.js";
import type { IdentitySources } from "../identity/resolve.js";
import type { Routes } from "../policy/routes/routes.js";
import type { Clients } from "./client-keys.js";

/**
 * Everything that a decision reads, at one revision. The directory, the keyring and the revocations are shared with later snapshots
 * and change when one takes over, so use a snapshot within one turn of the event loop.
 */
export interface Snapshot extends IdentitySources {
  tenant: string;
  issuer: string;
  revision: number;
  stamp: string;
  /** Unique in this process, even when a restored database repeats a revision. */
  serial: number;
  config: TenantConfig;
  routes: Routes;
  providers: Providers;
  keyring: Keyring;
  clients: Clients;
  /** The outside components that have a trust card, by id. */
  components: ReadonlyMap<string, Component>;
  revocations: Revocations;
}
