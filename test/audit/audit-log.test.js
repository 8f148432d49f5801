import { afterAll, expect, test } from "vitest";
import { AuditLog } from "../../src/audit/audit-log.js";
import { Metrics } from "../../src/platform/metrics.js";
import { casesTenant } from "../support/cases.js";
import { vouched } from "../support/clients.js";
import { query } from "../support/database.js";
import { startVerdict } from "../support/server.js";
import { ISSUER, newSigner } from "../support/tokens.js";

const signer = await newSigner("ES256");
const server = await startVerdict({ acme: casesTenant(signer.provider()) });
afterAll(server.close);
const { admin, api } = server;
const sql = (text) => query(server.databaseUrl, text);

async function whileUnwritable(work) {
  await sql("alter table audit_events rename to away");
  await work().finally(() => sql("alter table away rename to audit_events"));
}

test.each([
  ["off", []],
  [undefined, [false]],
  ["all", [false, true]],
])("decision_log %s keeps %j", async (mode, kept) => {
  const tenant = `log-${mode}`;
  await server.apply({ [tenant]: casesTenant(undefined, { decision_log: mode, clients: {} }) });
  for (const action of ["cases:read", "other"]) {
    await admin.authorize({ tenant, action, credential: vouched("ada@example.com") });
  }
  const { events } = await admin.listAuditEvents({ tenant, type: "decision" });
  expect(events.map(({ details }) => details.allowed)).toEqual(kept);
});

test("pages neither skip nor repeat rows of one instant, and filters narrow them", async () => {
  const checks = Array.from({ length: 25 }, (_, i) => ({ action: `a${i}` }));
  const { results } = await api.batchAuthorize({ credential: vouched("nick@example.com"), checks });
  await api.authorize({ credential: vouched("other"), action: "a" });
  const subject = "Nick@example.com";
  const seen = [];
  let pageToken = "";
  do {
    const page = await api.listAuditEvents({ subject, pageSize: 10, pageToken });
    expect(page.events.length).toBeLessThanOrEqual(10);
    seen.push(...page.events);
    pageToken = page.nextPageToken;
  } while (pageToken);
  expect(seen.map(({ details }) => details.decision_id)).toEqual(
    results.map((each) => each.decisionId).reverse(),
  );

  const { time } = seen[0];
  const filters = [
    { since: time },
    { until: time },
    { failureReason: "no_grant" },
    { failureReason: "deny_all" },
    { type: "\0" },
  ];
  const counts = await Promise.all(
    filters.map(
      async (filter) => (await api.listAuditEvents({ subject, ...filter })).events.length,
    ),
  );
  expect(counts).toEqual([25, 0, 25, 0, 0]);
  await expect(api.listAuditEvents({ pageToken: "junk" })).rejects.toThrow("[invalid_argument]");
});

test("an exchange is stored before its reply, and no token is given without its row", async () => {
  const subjectToken = await signer.sign({ sub: "ada@example.com" });
  await api.exchangeToken({ subjectToken });
  await expect(
    api.exchangeToken({ subjectToken: await signer.sign({ sub: "ada", exp: 1 }) }),
  ).rejects.toThrow("[unauthenticated]");
  expect(
    await sql("select * from audit_events where type like 'token.%' order by id"),
  ).toMatchObject([
    { type: "token.exchanged", subject: "ada@example.com", actor: "gateway", issuer: ISSUER },
    { type: "token.exchange_failed", failure_reason: "token_expired", issuer: ISSUER },
  ]);
  await whileUnwritable(() =>
    expect(api.exchangeToken({ subjectToken })).rejects.toThrow(/^\[internal\] internal error$/),
  );
});

test("the queue keeps its rows through an outage, and counts those past its bound", async () => {
  const metrics = new Metrics();
  const audit = new AuditLog(server.core.store.db, metrics, server.core.log, 3);
  await whileUnwritable(async () => {
    for (const requestId of "abcde") {
      audit.enqueue({ tenant: "bound", time: 1, type: "decision", actor: "", requestId });
    }
    await audit.flush();
  });
  await audit.close();
  const rows = await sql("select request_id from audit_events where tenant = 'bound' order by id");
  expect(rows.map((row) => row.request_id)).toEqual(["a", "b", "c"]);
  expect(await metrics.registry.metrics()).toContain("verdict_audit_dropped_total 2");
});
