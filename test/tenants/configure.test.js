import { afterAll, expect, onTestFinished, test } from "vitest";
import { casesTenant } from "../support/cases.js";
import { bearer, keyOf, vouched } from "../support/clients.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";

const signer = await newSigner();
const server = await startVerdict();
const { admin, apply } = server;
afterAll(server.close);

let count = 0;
async function newTenant(provider = signer.provider()) {
  const tenant = `t${++count}`;
  const config = casesTenant(provider, {}, tenant);
  await apply({ [tenant]: config });
  const api = server.as(keyOf(tenant));
  const reason = async (credential = vouched("ada@example.com")) =>
    (await api.authorize({ credential, action: "cases:read" })).reason;
  return { tenant, config, api, reason };
}

test("a change raises one revision, and no change or a dry run raises none", async () => {
  const { tenant, config, api, reason } = await newTenant();
  expect((await apply({ [tenant]: config })).tenants).toMatchObject([
    { revision: 1n, changed: [] },
  ]);
  const closed = { [tenant]: { ...config, assignments: [] } };
  expect((await apply(closed, { dryRun: true })).tenants).toMatchObject([
    { revision: 1n, changed: ["assignments"] },
  ]);
  expect(await reason()).toBe("granted");
  expect((await apply(closed)).revision).toBe(2n);
  expect(await reason()).toBe("no_grant");
  expect((await api.listAuditEvents({ type: "config.applied" })).events).toHaveLength(2);
  await apply({ rehearsed: {} }, { dryRun: true });
  await expect(admin.getConfig({ tenant: "rehearsed" })).rejects.toThrow("[not_found]");
});

test.each([
  ["an unknown role", { assignments: [{ subject: "a", roles: ["ghost"] }] }, /ghost/],
  [
    "a secret that is not stored",
    { clients: { a: { secret: "[redacted]" } } },
    /no secret is stored/,
  ],
  [
    "a shared secret",
    { clients: { a: { secret: keyOf("twin") }, b: { secret: keyOf("twin") } } },
    /client/,
  ],
])("%s in one tenant refuses the whole file", async (_, bad, message) => {
  const { tenant, reason } = await newTenant();
  const error = await apply({ [tenant]: {}, zbad: bad }).catch(String);
  expect(error).toMatch(/invalid_argument.*document:1/s);
  expect(error).toMatch(message);
  expect(await reason()).toBe("granted");
  await expect(admin.getConfig({ tenant: "zbad" })).rejects.toThrow("[not_found]");
});

test("a redacted configuration goes back unchanged, and a replaced secret stops working", async () => {
  const { tenant, config, api, reason } = await newTenant(
    signer.provider({ jwks: undefined, algorithms: ["HS256"], secret: keyOf("hmac") }),
  );
  const { config: shown } = await api.getConfig({});
  const hidden = { secret: "[redacted]" };
  expect(shown.tenants[tenant]).toMatchObject({
    providers: { corp: hidden },
    clients: { [tenant]: hidden },
  });
  expect((await api.applyConfig({ source: { case: "config", value: shown } })).revision).toBe(1n);
  expect(await reason()).toBe("granted");
  await apply({
    [tenant]: {
      ...config,
      clients: { [tenant]: { secret: keyOf("new"), permissions: ["decide"] } },
    },
  });
  await expect(reason()).rejects.toThrow("[unauthenticated]");
});

test("expected_revision lets one of two rivals win, and ignores syncs", async () => {
  const { tenant, config, api } = await newTenant();
  await api.directorySync({ entries: [{ externalId: "a" }] });
  const rivals = await Promise.allSettled(
    ["a", "b"].map((id) => api.setSubTenant({ id, expectedRevision: 1n })),
  );
  expect(rivals.map((each) => each.status).sort()).toEqual(["fulfilled", "rejected"]);
  for (const expectedRevision of [0n, 2n, 99n]) {
    await expect(apply({ [tenant]: config }, { expectedRevision })).rejects.toThrow("[aborted]");
  }
  expect((await apply({ [tenant]: config }, { expectedRevision: 3n })).revision).toBe(4n);
});

test("a file logs the API edits that it overwrites, and keeps the directory and other tenants", async () => {
  const [{ tenant, config, api }, bystander] = [await newTenant(), await newTenant()];
  await api.setSubTenant({ id: "north", subTenant: { displayName: "North" } });
  await api.directorySync({ entries: [{ externalId: "a", disabled: true }] });
  const next = await startVerdict({ [tenant]: config }, { databaseUrl: server.databaseUrl });
  onTestFinished(next.close);
  const overwritten = { "sub_tenants.north": { display_name: "North" } };
  expect(next.logs).toContainEqual(expect.objectContaining({ level: "warn", tenant, overwritten }));
  expect((await api.listAuditEvents({})).events[0]).toMatchObject({
    actor: "@file",
    details: { overwritten },
  });
  expect((await next.admin.getIdentity({ tenant, subject: "a" })).reason).toBe(
    "principal_disabled",
  );
  expect((await next.admin.getConfig({ tenant: bystander.tenant })).revision).toBe(1n);
});

test("disabling or deleting a provider ends its tokens and those exchanged for them", async () => {
  const { api, reason } = await newTenant();
  const token = await signer.sign({ sub: "ada@example.com" });
  const { accessToken } = await api.exchangeToken({ subjectToken: token });
  const granted = () =>
    Promise.all(
      [token, accessToken].map(async (each) => (await reason(bearer(each))) === "granted"),
    );
  await expect(
    api.setProvider({ name: "corp", provider: signer.provider({ audiences: [] }) }),
  ).rejects.toThrow("audiences");
  expect(await granted()).toEqual([true, true]);
  await api.setProvider({ name: "corp", provider: signer.provider({ disabled: true }) });
  expect(await granted()).toEqual([false, false]);
  await api.setProvider({ name: "corp", provider: signer.provider() });
  expect(await granted()).toEqual([true, true]);
  await api.deleteProvider({ name: "corp" });
  expect(await granted()).toEqual([false, false]);
  await expect(api.deleteProvider({ name: "constructor" })).rejects.toThrow("[not_found]");
  expect((await api.listAuditEvents({ type: "idp.configured" })).events).toHaveLength(2);
});

test("a sub-tenant's users are admitted only while it is registered", async () => {
  const { api, reason } = await newTenant(signer.provider({ claims: { sub_tenant: "org" } }));
  const credential = bearer(await signer.sign({ sub: "ada@example.com", org: "north" }));
  expect(await reason(credential)).toBe("sub_tenant_unknown");
  await api.setSubTenant({ id: "north" });
  expect(await reason(credential)).toBe("granted");
  await api.deleteSubTenant({ id: "north" });
  expect(await reason(credential)).toBe("sub_tenant_unknown");
});

test.each(["a\0b", 'a"\\b', "__proto__"])(
  "the sub-tenant id %j is a name like any other",
  async (id) => {
    const { tenant, config, api, reason } = await newTenant();
    const ada = vouched("ada@example.com", { subTenant: id });
    expect(await reason(ada)).toBe("sub_tenant_unknown");
    await api.setSubTenant({ id });
    expect(await reason(ada)).toBe("granted");
    expect((await apply({ [tenant]: config })).tenants[0].overwritten).toEqual([
      `sub_tenants.${id}`,
    ]);
  },
);

test("a stored secret does not follow its provider or its LDAP source to another address", async () => {
  const own = await startVerdict();
  const tenant = (secret, hook, ldap) => ({
    providers: {
      corp: {
        type: "introspection",
        url: `http://127.0.0.1:1/${hook}`,
        audiences: ["a"],
        client_id: "c",
        client_secret: secret,
      },
    },
    directory: {
      ldap: {
        hr: {
          every_seconds: 0,
          ldap: {
            url: `ldap://127.0.0.1:${ldap}`,
            base_dn: "o=x",
            bind_dn: "cn=x",
            bind_password: secret,
          },
        },
      },
    },
  });
  try {
    const { revision } = await own.apply({ acme: tenant("a-secret", "a", 1) });
    expect((await own.apply({ acme: tenant("[redacted]", "a", 1) })).revision).toBe(revision);
    await expect(own.apply({ acme: tenant("[redacted]", "b", 1) })).rejects.toThrow(
      "client_secret: must be entered again",
    );
    await expect(own.apply({ acme: tenant("[redacted]", "a", 2) })).rejects.toThrow(
      "bind_password: must be entered again",
    );
  } finally {
    await own.close();
  }
});
