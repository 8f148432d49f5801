import { describe, expect, onTestFinished, test } from "vitest";
import { casesTenant } from "../support/cases.js";
import { keyOf } from "../support/clients.js";
import { startVerdict } from "../support/server.js";
import { useReplicas } from "../support/token-service.js";

const newTenant = useReplicas();

describe("an older file with an earlier secret", () => {
  async function withTwoSecrets() {
    const t = await newTenant();
    const [a, b] = [keyOf(`a-${t.id}`), keyOf(`b-${t.id}`)];
    const declare = (secret, id = "app") =>
      t.configure({ clients: { [id]: { secret, permissions: ["admin"] } } });
    const works = (secret) =>
      t.server
        .as(secret)
        .getConfig({})
        .then(Boolean, () => false);
    await declare(a);
    await declare(b);
    return { t, a, b, declare, works };
  }

  test("brings it back, when the client was never revoked", async () => {
    const { a, b, declare, works } = await withTwoSecrets();
    await declare(a);
    expect([await works(a), await works(b)]).toEqual([true, false]);
  });

  test.each(["revokeClient", "rotateClientSecret"])(
    "does not after %s, under any name",
    async (method) => {
      const { t, a, declare, works } = await withTwoSecrets();
      await t.api[method]({ clientId: "app" });
      for (const id of ["app", "renamed"]) {
        await declare(a, id);
        expect(await works(a)).toBe(false);
      }
    },
  );

  test("does not when the client is revoked after it has left the file", async () => {
    const { t, a, b, declare, works } = await withTwoSecrets();
    await t.configure();
    await t.api.revokeClient({ clientId: "app" });
    for (const secret of [a, b]) {
      await declare(secret);
      expect(await works(secret)).toBe(false);
    }
    await expect(t.api.revokeClient({ clientId: "never" })).rejects.toThrow("There is no client");
  });

  test("does not give the revoked client a secret that has moved to another", async () => {
    const { t, a, declare, works } = await withTwoSecrets();
    await declare(a, "successor");
    await t.api.revokeClient({ clientId: "app" });
    expect(await works(a)).toBe(true);
    await declare(a);
    expect(await works(a)).toBe(false);
  });
});

describe("a file that goes back to what was replaced", () => {
  const base = casesTenant();
  const withRole = { roles: { ...base.roles, root: { scopes: ["*"] } } };

  test("is reported by a replica that starts with it, with what came back", async () => {
    const older = { acme: casesTenant(undefined, withRole) };
    const first = await startVerdict(older);
    onTestFinished(first.close);
    await first.apply({ acme: base });
    const second = await startVerdict(older, { databaseUrl: first.databaseUrl });
    onTestFinished(second.close);
    const warnings = ({ logs }) =>
      logs.filter(({ level }) => level === "warn").map(({ msg }) => msg);
    expect(warnings(first)).toEqual([]);
    expect(warnings(second).join()).toMatch(/older file.*roles\.root has scopes: \["\*"\] again/);
  });

  test("is reported when it drops a deny rule, and new changes are not", async () => {
    const t = await newTenant();
    const deny = { name: "no", effect: "deny", scopes: ["users:list"] };
    for (const change of [withRole, { rules: [...base.rules, deny] }]) {
      expect((await t.configure(change)).warnings).toEqual([]);
    }
    expect((await t.configure()).warnings).toEqual([
      expect.stringMatching(/rules loses .*"name":"no"/),
    ]);
    expect((await t.configure()).warnings).toEqual([]);
  });
});
