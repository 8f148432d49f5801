import { timestampFromDate, timestampFromMs } from "@bufbuild/protobuf/wkt";
import { AdminService } from "../../../gen/verdict/v1/admin_pb.js";
import { invalidArgument } from "../../platform/errors.js";
import {
  COUNTS_KEPT_MINUTES,
  SIGN_INS_COUNTED,
  selectDecisionCounts,
  selectSignIns,
} from "../../store/activity.js";
import { selectReplicas } from "../../store/replicas.js";
import { selectHead } from "../../store/revisions.js";
import { HEARTBEAT_MS } from "../../tenants/heartbeat.js";
import type { Core } from "../core.js";
import { ADMIN, type Method, method, tenantMethod } from "./method.js";
import { pageOf } from "./paging.js";

const MOST_SPANS = 60;

/** The methods that list tenants and replicas, and report recent activity. */
export function statusMethods(core: Core): Method[] {
  const { store, guard, replica, decisionCounts, heartbeat } = core;
  const { listTenants, getActivity, listReplicas } = AdminService.method;
  return [
    method(core, listTenants, ADMIN, async (request, call) => {
      const visible =
        call.client || request.tenant
          ? [await guard.tenant(call, request, "admin")]
          : replica.tenants;
      const { page, nextPageToken } = pageOf(
        visible.map(({ snapshot }) => [snapshot.tenant, snapshot] as const),
        request,
      );
      return { tenants: page.map(([id]) => id), nextPageToken, actor: call.actor };
    }),

    tenantMethod(core, getActivity, ADMIN, async (request, { snapshot: { tenant } }) => {
      const minutes = request.minutes || 60;
      if (minutes > COUNTS_KEPT_MINUTES) {
        throw invalidArgument(`minutes is at most ${COUNTS_KEPT_MINUTES}.`);
      }
      await decisionCounts.save();
      const spanMinutes = Math.ceil(minutes / MOST_SPANS);
      const length = Math.ceil(minutes / spanMinutes);
      const since = new Date((Math.floor(Date.now() / 60_000) + 1 - length * spanMinutes) * 60_000);
      const spans = Array.from({ length }, (_, i) => ({
        start: timestampFromMs(since.getTime() + i * spanMinutes * 60_000),
        allowed: 0n,
        denied: 0n,
      }));
      const denials = new Map<string, number>();
      for (const { span, reason, count } of await selectDecisionCounts(
        store.db,
        tenant,
        since,
        spanMinutes,
      )) {
        // Another replica's clock may be ahead.
        const counts = spans[Math.min(span, length - 1)] as (typeof spans)[number];
        counts[reason === "granted" ? "allowed" : "denied"] += BigInt(count);
        if (reason !== "granted") {
          denials.set(reason, (denials.get(reason) ?? 0) + count);
        }
      }
      const signIns = await selectSignIns(store.db, tenant, since);
      return {
        spans,
        spanMinutes,
        denials: [...denials]
          .sort((a, b) => b[1] - a[1])
          .map(([name, count]) => ({ name, count: BigInt(count) })),
        signIns: signIns.map(({ name, count }) => ({ name, count: BigInt(count) })),
        signInsCapped: signIns.reduce((sum, { count }) => sum + count, 0) >= SIGN_INS_COUNTED,
      };
    }),

    tenantMethod(core, listReplicas, ADMIN, async (_, { snapshot: { tenant } }, call) => {
      await heartbeat.beat();
      const replicas = (await selectReplicas(store.db, tenant)).map((row) => ({
        id: row.id,
        host: call.client ? "" : row.host,
        revision: BigInt(row.revision),
        startedAt: timestampFromDate(row.started_at),
        seenAt: timestampFromDate(row.seen_at),
        silent: row.quiet_ms > 3 * HEARTBEAT_MS,
      }));
      return { replicas, revision: BigInt((await selectHead(store.db, tenant))?.revision ?? 0) };
    }),
  ];
}
