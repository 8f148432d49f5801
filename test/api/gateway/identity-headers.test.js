import fc from "fast-check";
import { expect, test } from "vitest";
import { identityHeaders } from "../../../src/api/gateway/identity-headers.js";

test("every value is visible ASCII, and decodes to what it stands for", () => {
  const text = fc.oneof(
    fc.string({ unit: "binary", minLength: 1 }),
    fc.constantFrom("-", "+1", "a,b", "%41", "a\r\nb"),
  );
  fc.assert(
    fc.property(text, fc.array(text, { minLength: 1 }), (name, roles) => {
      const headers = identityHeaders({
        subject: name,
        realm: name,
        email: name,
        subTenant: name,
        roles,
      });
      for (const value of Object.values(headers)) {
        expect(value).toMatch(/^(?!-$)[!-~]+$/);
      }
      const { "x-auth-roles": listed, ...others } = headers;
      expect(Object.values(others).map(decodeURIComponent)).toEqual(Array(4).fill(name));
      expect(listed.split(",").map(decodeURIComponent)).toEqual(roles);
      expect(listed).not.toMatch(/(^|,)\+/);
    }),
    { seed: 3, numRuns: 300 },
  );
});
