import { type Timestamp, timestampDate, timestampFromDate } from "@bufbuild/protobuf/wkt";
import { AdminService } from "../../../gen/verdict/v1/admin_pb.js";
import { invalidArgument } from "../../platform/errors.js";
import { normalizeIdentifier } from "../../platform/text.js";
import { type AuditQuery, selectAuditEvents } from "../../store/audit-events.js";
import type { Core } from "../core.js";
import { type Method, tenantMethod } from "./method.js";
import { pageSizeOf } from "./paging.js";

/** ListAuditEvents. */
export function auditMethod(core: Core): Method {
  return tenantMethod(
    core,
    AdminService.method.listAuditEvents,
    { permission: "admin" },
    async (request, tenant) => {
      const size = pageSizeOf(request);
      const query = {
        limit: size + 1,
        before: readPageToken(request.pageToken),
        type: request.type,
        subject: normalizeIdentifier(request.subject),
        requestId: request.requestId,
        failureReason: request.failureReason,
        since: dateOf(request.since, "since"),
        until: dateOf(request.until, "until"),
      };
      // Queued rows are written first, so that someone who has just been denied here is in the
      // list.
      await core.audit.flush();
      const rows = await selectAuditEvents(core.store.db, tenant.snapshot.tenant, query);
      const last = rows.length > size ? rows[size - 1] : undefined;
      return {
        events: rows.slice(0, size).map((row) => ({
          id: BigInt(row.id),
          time: timestampFromDate(row.time),
          type: row.type,
          requestId: row.request_id,
          actor: row.actor,
          subject: row.subject,
          externalId: row.external_id,
          subTenant: row.sub_tenant,
          issuer: row.issuer,
          scopes: row.scopes,
          failureReason: row.failure_reason,
          details: row.details,
        })),
        nextPageToken: last ? `${last.time.getTime()}-${last.id}` : "",
      };
    },
  );
}

function readPageToken(token: string): AuditQuery["before"] {
  if (token === "") {
    return undefined;
  }
  const parts = /^(\d{1,14})-(\d{1,15})$/.exec(token);
  if (!parts) {
    throw invalidArgument("page_token is not one that this method returned.");
  }
  return { time: new Date(Number(parts[1])), id: Number(parts[2]) };
}

function dateOf(timestamp: Timestamp | undefined, field: string): Date | undefined {
  const date = timestamp && timestampDate(timestamp);
  if (date && !(date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999)) {
    throw invalidArgument(`${field} is out of range.`);
  }
  return date;
}
