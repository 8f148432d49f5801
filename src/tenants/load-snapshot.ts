import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { Component } from "../authn/issued-tokens/component.js";
import { Keyring } from "../authn/issued-tokens/keyring.js";
import { Revocations } from "../authn/issued-tokens/revocations.js";
import { defaultAudience, tokenSettings } from "../authn/issued-tokens/settings.js";
import { Providers } from "../authn/providers/providers.js";
import { claimDefaultsOf } from "../authn/providers/table.js";
import { type RoleFiles, withProcessRoleFiles } from "../config/role-files.js";
import { openConfig } from "../config/stored.js";
import { Directory, type DirectoryDraft } from "../identity/directory.js";
import { compileIdentityConfig } from "../identity/identity-config.js";
import type { Log } from "../platform/log.js";
import type { Metrics } from "../platform/metrics.js";
import { compilePolicy } from "../policy/policy.js";
import { Routes } from "../policy/routes/routes.js";
import { selectSecrets } from "../store/client-secrets.js";
import { selectGeneratedClients } from "../store/clients.js";
import { selectConfig } from "../store/configs.js";
import { selectChangesSince, selectHead } from "../store/revisions.js";
import { revocationsSince } from "../store/revocations.js";
import type { ChangeKind, Db } from "../store/schema.js";
import { selectSigningKeys } from "../store/signing-keys.js";
import type { Store } from "../store/store.js";
import { type CardRow, selectCards } from "../store/trust-cards.js";
import { allClients, type Clients, indexClients } from "./client-keys.js";
import { loadDirectory } from "./collections/directory.js";
import type { Snapshot } from "./snapshot.js";

export interface LoadContext {
  store: Store;
  publicUrl: string;
  log: Log;
  metrics: Metrics;
  /** From `VERDICT_AUTHORIZATION_CONFIG`. It wins over each tenant's own. */
  authorization?: RoleFiles;
}

let serials = 0;

/**
 * Reads what changed since `known`. It returns a function that makes the next snapshot in one synchronous step, so no
 * decision sees half a write; or nothing, when the database has no such tenant.
 */
export function loadSnapshot(context: LoadContext, tenant: string, known?: Snapshot) {
  const { store, log, metrics } = context;
  let draft: DirectoryDraft | undefined;
  const reading = store.read(async (db): Promise<(() => Snapshot) | undefined> => {
    const head = await selectHead(db, tenant);
    if (!head) {
      return undefined;
    }
    if (known?.stamp === head.stamp) {
      return () => known;
    }

    const changes = known && (await selectChangesSince(db, tenant, known));
    if (known && !changes) {
      metrics.reloads.add(
        tenant,
        head.revision <= known.revision ? "database_went_back" : "history_differs",
      );
      const revisions = { was: known.revision, now: head.revision };
      log.warn(
        { tenant, ...revisions },
        "the database's history differs from this replica's; reloading the tenant",
      );
    }
    const kept = (kind: ChangeKind) => (changes && !changes.kinds.has(kind) ? known : undefined);

    const config =
      kept("config")?.config ??
      openConfig(store.box, tenant, (await selectConfig(db, tenant)).config);
    const inForce = () =>
      context.authorization ? withProcessRoleFiles(config, context.authorization) : config;
    const policy = kept("config")?.policy ?? compilePolicy(inForce());
    const routes = kept("config")?.routes ?? new Routes(config.routes);
    const people = kept("config") && kept("clients");
    const clients = people?.clients ?? (await readClients(db, tenant, config, known));
    const identityConfig =
      people?.identityConfig ?? compileIdentityConfig(inForce(), clients.active, claimDefaultsOf);
    const trust = people && kept("keys");
    const keys = trust
      ? undefined
      : { rows: await selectSigningKeys(db, tenant), cards: await selectCards(db, tenant) };
    const issuer = `${context.publicUrl}/t/${tenant}`;
    const components =
      trust?.components ?? indexComponents(keys?.cards ?? [], clients, { config, issuer });
    const base = changes ? known : undefined;
    const directory = base?.directory ?? new Directory();
    const revocations = base?.revocations ?? new Revocations();
    const revoked = kept("revocations")
      ? []
      : await revocationsSince(db, tenant, base?.revision ?? 0);
    if (!kept("directory")) {
      draft = directory.draft();
      await loadDirectory(
        db,
        tenant,
        draft,
        base && changes && { revision: base.revision, batches: changes.batches },
      );
    }

    return () => {
      let providers = kept("config")?.providers;
      try {
        providers ??= new Providers(config.providers, { tenant, log, metrics }, known?.providers);
      } catch (error) {
        draft?.discard();
        throw error;
      }
      known?.providers.close(providers);
      const keyring = known?.keyring ?? new Keyring(store.box);
      if (keys) {
        keyring.replace(keys.rows, keys.cards, tokenSettings(config).cardSkew);
      }
      revocations.add(revoked);
      void draft?.publish();
      const parts = {
        config,
        policy,
        identityConfig,
        routes,
        directory,
        providers,
        keyring,
        clients,
        components,
        revocations,
      };
      return {
        tenant,
        issuer,
        revision: head.revision,
        stamp: head.stamp,
        serial: ++serials,
        ...parts,
      };
    };
  });
  return reading.catch((error) => {
    draft?.discard();
    throw error;
  });
}

async function readClients(
  db: Db,
  tenant: string,
  config: TenantConfig,
  known: Snapshot | undefined,
): Promise<Clients> {
  const records = allClients(config, await selectGeneratedClients(db, tenant));
  return indexClients(records, await selectSecrets(db, tenant), known?.clients);
}

function indexComponents(
  cards: CardRow[],
  clients: Clients,
  tenant: Pick<Snapshot, "config" | "issuer">,
) {
  const components = new Map<string, Component>();
  for (const card of cards) {
    const client = clients.active.get(card.component_id);
    if (!client?.componentType) {
      continue;
    }
    const audiences = [defaultAudience(tenant), ...client.audiences];
    components.set(
      card.component_id,
      new Component(card, client.componentType, audiences, tokenSettings(tenant.config).cardSkew),
    );
  }
  return components;
}
