import { expect, onTestFinished, test } from "vitest";
import { casesTenant } from "../support/cases.js";
import { newDatabase } from "../support/database.js";
import { startRelay } from "../support/relay.js";
import { startVerdict } from "../support/server.js";

test("a tenant learns that the database is down, and only the log says why", async () => {
  const relay = await startRelay(await newDatabase());
  const server = await startVerdict(
    { acme: casesTenant() },
    { databaseUrl: relay.url, pollInterval: 50 },
  );
  onTestFinished(server.close);
  relay.close();
  await expect(server.api.listAuditEvents({})).rejects.toMatchObject({
    rawMessage: "The database is unavailable.",
  });
  expect(server.logs.find(({ method }) => method === "ListAuditEvents")).toMatchObject({
    error: expect.stringMatching(/unavailable\. Cause: \w/),
    stack: expect.stringContaining("Caused by: "),
  });
  const logged = () => server.logs.find(({ msg }) => msg === "cannot follow revisions")?.error;
  await expect.poll(logged, { timeout: 20_000 }).toMatch(/unavailable\. Cause: \w/);
});
