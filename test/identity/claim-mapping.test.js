import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { ProviderSchema } from "../../gen/verdict/v1/config_pb.js";
import { TOKEN_CLAIMS } from "../../src/authn/providers/descriptor.js";
import { ClaimMapping } from "../../src/identity/claim-mapping.js";

const read = (claims, config) =>
  new ClaimMapping("corp", create(ProviderSchema, config), TOKEN_CLAIMS).read(claims);

test("the subject is the first usable claim, in the contract's order", () => {
  const order =
    "sub client_id username oid preferred_username upn unique_name email name azp user_id".split(
      " ",
    );
  const claims = Object.fromEntries(order.map((name) => [name, name]));
  for (const [i, name] of order.entries()) {
    expect(read(claims).subject).toBe(name);
    claims[name] = ["", "Unknown", "NULL", "none", null, " "][i % 6];
  }
  expect(read(claims).reason).toBe("missing_claim");
});

test.each([
  [{ sub: "Ada@Example.COM" }, {}, { subject: "ada@example.com" }],
  [{ sub: "\u212Aim@example.com" }, {}, { subject: "\u212Aim@example.com" }],
  [{ sub: "auth0|Ada@example.com" }, {}, { subject: "auth0|Ada@example.com" }],
  [{ sub: "Ada" }, {}, { subject: "Ada" }],
  [{ email: "a@x.io", email_verified: "false", azp: "app" }, {}, { subject: "app", email: "" }],
  [
    { mail: "a@x.io", email_verified: false },
    { claims: { subject: ["mail"], email: "mail" } },
    { reason: "missing_claim" },
  ],
  [{ sub: 7, client_id: "app" }, {}, { reason: "missing_claim" }],
  [{ sub: 7 }, { numericSubject: true }, { subject: "7" }],
  [{ sub: 2 ** 53 }, { numericSubject: true }, { reason: "missing_claim" }],
  [
    { "a.b": "literal", a: { b: "path" } },
    { claims: { subject: ["a.b"] } },
    { subject: "literal" },
  ],
  [
    { "k8s.io": { pod: "p" } },
    { claims: { subject: ["constructor", "k8s.io.pod"] } },
    { subject: "p" },
  ],
  [{ sub: "s", name: "N", given_name: "G" }, {}, { displayName: "N" }],
  [
    { sub: "s", given_name: "G", family_name: "F", preferred_username: "p" },
    {},
    { displayName: "G F" },
  ],
  [{ sub: "s", preferred_username: "p" }, {}, { displayName: "p" }],
  [{ sub: "s", groups: "a b,c", scope: "x" }, {}, { groups: ["a b,c"], scopes: [] }],
])("%j under %j gives %j", (claims, config, expected) =>
  expect(read(claims, config)).toMatchObject(expected),
);

test.each([
  [{ sub: "s", idtyp: "App" }, { claims: { kind: "idtyp" } }, true],
  [{ sub: "s", idtyp: "user" }, { claims: { kind: "idtyp" } }, false],
  [{ sub: "s", idtyp: ["service"] }, { claims: { kind: "idtyp" } }, true],
  [{ sub: "s", bot: true }, { claims: { kind: "bot" }, serviceKinds: ["true"] }, true],
  [{ sub: "svc-a" }, { servicePattern: "svc-*" }, true],
  [{ sub: "SVC-a" }, { servicePattern: "svc-*" }, false],
  [{ sub: "bot7" }, { servicePattern: "^bot\\d+$" }, true],
  [{ sub: "SVC-a@Corp.io" }, { servicePattern: "SVC-*@Corp.io" }, true],
  [{ sub: "SVC-a@Corp.io" }, { servicePattern: "^SVC-" }, true],
  [{ sub: "ada@Corp.io" }, { servicePattern: "^SVC-" }, false],
])("%j under %j is a service: %s", (claims, config, expected) =>
  expect(read(claims, config).isService).toBe(expected),
);
