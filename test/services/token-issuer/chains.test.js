import fc from "fast-check";
import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { moveClock, useTenants } from "../../support/tenants.js";

const newTenant = useTenants();
const ACTIONS = ["cases:read", "cases:submit", "users:read", "users:delete", "billing:pay"];
const step = fc.record({
  scopes: fc.subarray([...ACTIONS, "users:*", "cases:*"], { maxLength: 2 }),
  ttlSeconds: fc.constantFrom(0, 60, 900, 86_400),
  wait: fc.nat(10),
});

test("no chain of exchanges gains a scope or lifetime", async () => {
  const t = await newTenant({ tokens: { algorithm: "ES256" } });
  const describe = async (token) => {
    const reasons = await Promise.all(ACTIONS.map((action) => t.reason(token, action)));
    return {
      token,
      ...decodeJwt(token),
      allowed: ACTIONS.filter((_, i) => reasons[i] === "granted"),
    };
  };
  let granted = 0;
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 3, maxLength: 5 }),
    async (steps) => {
      let last = await describe((await t.exchange({ sub: "ada@example.com" })).accessToken);
      for (const { wait, ...request } of steps) {
        moveClock(wait);
        const reply = await t.exchange(last.token, request).catch((error) => {
          expect(error.metadata.get("x-auth-reason")).toBe("scope_exceeded");
        });
        if (!reply) {
          continue;
        }
        granted++;
        const next = await describe(reply.accessToken);
        expect(next.exp).toBeLessThanOrEqual(last.exp);
        expect(last.allowed).toEqual(expect.arrayContaining(next.allowed));
        const held = last.scope.split(" ");
        expect(
          reply.scopes.filter(
            (scope) => !held.includes(scope) && !held.includes(scope.replace(/:.*/, ":*")),
          ),
        ).toEqual([]);
        last = next;
      }
    },
  );
  await fc.assert(property, { seed: 8693, numRuns: 30 });
  expect(granted).toBeGreaterThan(20);
});
