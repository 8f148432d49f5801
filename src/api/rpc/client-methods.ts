import { create } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import { AdminService } from "../../../gen/verdict/v1/admin_pb.js";
import { ClientSchema } from "../../../gen/verdict/v1/config_pb.js";
import { invalidArgument } from "../../platform/errors.js";
import { own } from "../../platform/json.js";
import { checkedName } from "../../services/directory-sync/names.js";
import { ClientManager } from "../../services/oauth-clients/manage.js";
import { isOverdue } from "../../services/oauth-clients/usage.js";
import { type SecretRow, selectSecrets } from "../../store/clients.js";
import { expectSameClients } from "../../store/expectations.js";
import type { Tenant } from "../../tenants/replica.js";
import type { Core } from "../core.js";
import type { Call } from "../guard.js";
import { ADMIN, type Method, tenantMethod } from "./method.js";
import { pageOf } from "./paging.js";

const LONGEST_OVERLAP_SECONDS = 90 * 86_400;
const DEFAULT_OVERLAP_SECONDS = 86_400;

/** The methods that create, list and revoke clients, and rotate their secrets. */
export function clientMethods(core: Core): Method[] {
  const { writer, store, secretUsage } = core;
  const { createClient, rotateClientSecret, revokeClient, listClients } = AdminService.method;

  const manage = <T>(
    { snapshot }: Tenant,
    call: Call,
    expected: bigint | undefined,
    work: (manager: ClientManager) => Promise<T>,
  ) =>
    writer.write(snapshot.tenant, async (write) => {
      await expectSameClients(write, expected);
      const result = await work(new ClientManager(write, store.box, call));
      return { result, revision: BigInt(write.revision) };
    });

  return [
    tenantMethod(core, createClient, ADMIN, async (request, tenant, call) => {
      const clientId = checkedName("client_id", request.clientId);
      const { permissions, scopes, roles, audiences, componentType, description, realm } = request;
      const record = create(ClientSchema, {
        permissions,
        scopes,
        roles,
        audiences,
        componentType,
        description,
        realm,
      });
      const { result: secret, revision } = await manage(
        tenant,
        call,
        request.expectedRevision,
        (manager) => manager.create(clientId, record),
      );
      return { clientId, secret, revision };
    }),

    tenantMethod(
      core,
      rotateClientSecret,
      ADMIN,
      async (
        { clientId, expectedRevision, overlapSeconds = DEFAULT_OVERLAP_SECONDS },
        tenant,
        call,
      ) => {
        if (overlapSeconds > LONGEST_OVERLAP_SECONDS) {
          throw invalidArgument(`overlap_seconds is at most ${LONGEST_OVERLAP_SECONDS}.`);
        }
        const until = new Date(Date.now() + overlapSeconds * 1000);
        const { result: secret, revision } = await manage(
          tenant,
          call,
          expectedRevision,
          (manager) => manager.rotate(clientId, until),
        );
        return { secret, previousExpiresAt: timestampFromDate(until), revision };
      },
    ),

    tenantMethod(
      core,
      revokeClient,
      ADMIN,
      async ({ clientId, expectedRevision }, tenant, call) => {
        const { revision } = await manage(tenant, call, expectedRevision, (manager) =>
          manager.revoke(clientId),
        );
        return { revision };
      },
    ),

    tenantMethod(core, listClients, ADMIN, async (request, tenant) => {
      await secretUsage.save();
      const secrets = await selectSecrets(store.db, tenant.snapshot.tenant);
      const { config, clients } = tenant.snapshot;
      const all = new Map([...Object.entries(config.clients), ...clients.active]);
      const { page, nextPageToken } = pageOf([...all], request);
      const listed = page.map(([clientId, record]) => ({
        clientId,
        client: { ...record, secret: "" },
        declared: own(config.clients, clientId) !== undefined,
        revoked: !clients.active.has(clientId),
        secrets: describeSecrets(secrets.filter((row) => row.client_id === clientId)),
      }));
      return { clients: listed, nextPageToken };
    }),
  ];
}

function describeSecrets(rows: SecretRow[]) {
  const now = Date.now();
  const timestamp = (date: Date | null) => (date ? timestampFromDate(date) : undefined);
  return rows
    .filter(
      ({ revoked_at, expires_at }) => !revoked_at && (expires_at?.getTime() ?? Infinity) > now,
    )
    .sort((a, b) => b.created_at.getTime() - a.created_at.getTime())
    .map((row) => ({
      createdAt: timestamp(row.created_at),
      expiresAt: timestamp(row.expires_at),
      lastUsedAt: timestamp(row.last_used_at),
      ageSeconds: Math.max(0, Math.floor((now - row.created_at.getTime()) / 1000)),
      overdue: isOverdue(row.created_at.getTime(), now),
    }));
}
