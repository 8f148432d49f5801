import { afterAll, expect, test } from "vitest";
import { casesTenant } from "../../support/cases.js";
import { bearer, keyOf, vouched } from "../../support/clients.js";
import { startIdp } from "../../support/idp.js";
import { startVerdict } from "../../support/server.js";
import { newSigner } from "../../support/tokens.js";

const signer = await newSigner();
const [idp, elsewhere] = [await startIdp(signer), await startIdp(signer)];
const server = await startVerdict({
  acme: casesTenant(signer.provider()),
  rival: casesTenant(undefined, {}, "rival"),
});
const { api, admin } = server;
const rival = server.as(keyOf("rival"));
afterAll(() => Promise.all([server.close(), idp.close(), elsewhere.close()]));

test("a tenant's admin is told of no other tenant", async () => {
  expect(await api.listTenants({})).toMatchObject({ tenants: ["acme"], actor: "gateway" });
  const first = await admin.listTenants({ pageSize: 1 });
  expect([
    ...first.tenants,
    ...(await admin.listTenants({ pageToken: first.nextPageToken })).tenants,
  ]).toEqual(["acme", "rival"]);
});

test("activity adds up over replicas, once each, and leaves Explain out", async () => {
  const second = await startVerdict(undefined, { databaseUrl: server.databaseUrl });
  const token = await signer.sign({ sub: "ada@example.com" });
  for (const each of [api, second.api]) {
    await each.authorize({ credential: bearer(token), action: "cases:read" });
    await each.authorize({ credential: vouched("nick"), action: "cases:read" });
  }
  const { decision, identity } = await api.explain({
    credential: bearer(token),
    action: "cases:read",
  });
  expect([decision.allowed, decision.trace.at(-1).stage, identity.subject]).toEqual([
    true,
    "verdict",
    "ada@example.com",
  ]);
  await api.exchangeToken({ subjectToken: token });

  await second.core.heartbeat.beat();
  const { replicas, revision } = await api.listReplicas({});
  expect(replicas.map(({ host, silent }) => [host, silent])).toEqual([
    ["", false],
    ["", false],
  ]);
  expect(replicas[0].revision).toBe(revision);
  await second.close();
  expect((await api.listReplicas({})).replicas).toHaveLength(1);

  for (const minutes of [0, 10_080]) {
    const { spans, denials, signIns } = await api.getActivity({ minutes });
    expect(spans.reduce((sum, { allowed }) => sum + allowed, 0n)).toBe(2n);
    expect(denials).toMatchObject([{ name: "no_grant", count: 2n }]);
    expect(signIns).toMatchObject([{ name: "login.example.com", count: 1n }]);
  }
  expect(await rival.getActivity({})).toMatchObject({ denials: [], signIns: [] });
  await expect(api.getActivity({ minutes: 10_081 })).rejects.toThrow("[invalid_argument]");
});

const trial = async (provider, token) =>
  (
    await api.testProvider({
      name: "trial",
      provider: provider && { realm: "trial", ...provider },
      token,
    })
  ).steps
    .map(({ outcome, detail }) => `${outcome}: ${detail}`)
    .at(-1);

test("a provider's test stops at the step that fails", async () => {
  const sign = (claims) => signer.sign({ sub: "sam", iss: idp.issuer, ...claims });
  expect(await trial(idp.provider(), await sign())).toMatch(/^passed: .*"sam"/);
  expect(await trial(idp.provider())).toMatch(/^skipped/);
  expect(await trial(idp.provider(), await sign({ aud: "other" }))).toMatch(
    /^failed: audience_mismatch/,
  );
  expect(await trial(idp.provider(), await sign({ iss: "other" }))).toMatch(
    /^failed: issuer_unknown/,
  );
  expect(await trial(idp.provider({ audiences: [] }))).toMatch(/^failed: .*audiences/s);
  expect(await trial(idp.provider({ jwksUri: `${idp.issuer}/gone` }))).toMatch(/^failed: .*404/);
  expect(Object.keys((await api.getConfig({})).config.tenants.acme.providers)).toEqual(["corp"]);
});

test("a stored secret goes only where it went before", async () => {
  await api.setProvider({
    name: "trial",
    provider: idp.provider({ realm: "trial", bearerToken: "stored" }),
  });
  const kept = (more) => idp.provider({ bearerToken: "[redacted]", ...more });
  expect(await trial(undefined)).toMatch(/^skipped/);
  expect(await trial(kept({ audiences: ["new"] }))).toMatch(/^skipped/);
  for (const key of ["issuer", "jwksUri", "discoveryUrl"]) {
    expect(await trial(kept({ [key]: elsewhere.issuer }))).toMatch(
      /^failed: .*bearer_token: must be entered again/s,
    );
  }
  expect(elsewhere.requests).toEqual([]);
});

test("writes to clients and links conflict only with their own kind", async () => {
  const { revision: expectedRevision } = await api.createClient({ clientId: "job" });
  await api.directorySync({ entries: [{ externalId: "e1" }] });
  await api.setExternalId({ subject: "sam", externalId: "e1", expectedRevision });
  await api.setExternalId({ subject: "kim", externalId: "e2", expectedRevision });
  await api.rotateClientSecret({ clientId: "job", expectedRevision });
  for (const [method, request] of [
    ["setExternalId", { subject: "sam", externalId: "e3" }],
    ["rotateClientSecret", { clientId: "job" }],
    ["revokeClient", { clientId: "job" }],
    ["createClient", { clientId: "late" }],
  ]) {
    await expect(api[method]({ ...request, expectedRevision })).rejects.toThrow("[aborted]");
  }
  expect((await api.describeDirectory({})).status.totalEntries).toBe(1);
});
