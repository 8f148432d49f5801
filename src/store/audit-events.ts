import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { type Selectable, type SqlBool, sql } from "kysely";
import { LIMITS } from "../platform/limits.js";
import type { Origin } from "../platform/origin.js";
import { shorten } from "../platform/text.js";
import type { Db, Tables } from "./schema.js";

export interface AuditEvent extends Origin {
  tenant: string;
  /** Milliseconds since the epoch. */
  time: number;
  type: string;
  subject?: string;
  externalId?: string;
  subTenant?: string;
  issuer?: string;
  scopes?: readonly string[];
  failureReason?: string;
  details?: Record<string, JsonValue | undefined>;
}

export type AuditRow = Omit<Selectable<Tables["audit_events"]>, "details"> & {
  details: JsonObject;
};

export interface AuditQuery {
  limit: number;
  /** Only rows older than this one. */
  before?: { time: Date; id: number };
  type?: string;
  subject?: string;
  requestId?: string;
  failureReason?: string;
  since?: Date;
  until?: Date;
}

/** Any subject that is let in is kept whole. At three bytes a character, the rest still fit in an index entry. */
export const auditText = (text = ""): string =>
  text.length <= 800 || Buffer.byteLength(text) <= LIMITS.identifierBytes
    ? text
    : shorten(text, 800);

/** PostgreSQL's text holds no NUL and no lone surrogate, and one of them in a token must not cost the batch its rows. */
function storable(json: string): string {
  return json.replace(/\\(?:\\|u0000|ud[89a-f][0-9a-f]{2})/g, (found) =>
    found === "\\\\" ? found : "\ufffd",
  );
}

export async function insertAuditEvents(db: Db, events: readonly AuditEvent[]): Promise<void> {
  if (events.length === 0) {
    return;
  }
  const rows = events.map((event) => ({
    t: event.tenant,
    ms: event.time,
    type: event.type,
    r: event.requestId,
    a: event.actor,
    s: auditText(event.subject),
    x: auditText(event.externalId),
    st: auditText(event.subTenant),
    i: auditText(event.issuer),
    sc: event.scopes ?? [],
    f: event.failureReason ?? "",
    d: event.details ?? {},
  }));
  await sql`
    insert into audit_events
      (tenant, time, type, request_id, actor, subject, external_id, sub_tenant, issuer, scopes, failure_reason, details)
    select t, 'epoch'::timestamptz + ms * interval '1 millisecond', type, r, a, s, x, st, i, sc, f, d::text
    from json_to_recordset(${storable(JSON.stringify(rows))}::text::json)
      as row (t text, ms bigint, type text, r text, a text, s text, x text, st text, i text, sc text[], f text, d json)
  `.execute(db);
}

/** Newest first. */
export async function selectAuditEvents(
  db: Db,
  tenant: string,
  query: AuditQuery,
): Promise<AuditRow[]> {
  let select = db.selectFrom("audit_events").selectAll().where("tenant", "=", tenant);
  const filters = {
    type: query.type,
    subject: query.subject,
    request_id: query.requestId,
    failure_reason: query.failureReason,
  };
  for (const [name, value] of Object.entries(filters)) {
    if (value) {
      select = select.where(sql.ref(name), "=", auditText(value).replaceAll("\0", "\ufffd"));
    }
  }
  if (query.since) {
    select = select.where("time", ">=", query.since);
  }
  if (query.until) {
    select = select.where("time", "<", query.until);
  }
  if (query.before) {
    select = select.where(sql<SqlBool>`(time, id) < (${query.before.time}, ${query.before.id})`);
  }
  const rows = await select
    .orderBy("time", "desc")
    .orderBy("id", "desc")
    .limit(query.limit)
    .execute();
  return rows.map((row) => ({ ...row, details: JSON.parse(row.details) }));
}

/** Deletes up to `limit` of a tenant's rows from before `cutoff`, and says how many went. */
export async function deleteAuditEvents(
  db: Db,
  tenant: string,
  cutoff: Date,
  limit: number,
): Promise<number> {
  const { rows } = await sql`
    delete from audit_events where ctid = any(array(
      select ctid from audit_events where tenant = ${tenant} and time < ${cutoff} limit ${limit} for update skip locked
    )) returning 1`.execute(db);
  return rows.length;
}
