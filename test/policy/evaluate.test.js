import { create } from "@bufbuild/protobuf";
import { expect, test } from "vitest";
import { IdentitySchema } from "../../gen/verdict/v1/auth_pb.js";
import { TenantConfigSchema } from "../../gen/verdict/v1/config_pb.js";
import { evaluate } from "../../src/policy/evaluate.js";
import { compilePolicy } from "../../src/policy/policy.js";
import { Routes } from "../../src/policy/routes/routes.js";

const policyWith = (rule) =>
  compilePolicy(
    create(TenantConfigSchema, {
      authorization: { type: "default_rbac" },
      rules: [{ name: "r", effect: "deny", scopes: ["read"], ...rule }],
    }),
  );

test("a deny rule that does not hold is not tried again as an allow rule", () => {
  const holder = { identity: create(IdentitySchema), roles: [], grants: [] };
  const question = { action: "read", now: 0 };
  expect(evaluate(policyWith({ when: 'action == "write"' }), holder, question)).toMatchObject({
    allowed: false,
    message: 'No role, assignment or rule grants "read".',
  });
});

test.each([
  ["condition", () => policyWith({ when: "unheardOf()" })],
  ["role", () => policyWith({ roles: ["missing"] })],
  ["route", () => new Routes([{ host: "", methods: [], path: "/**/a" }])],
])("a stored %s that cannot be compiled is not blamed on the caller", (_, compile) => {
  expect(compile).toThrow(expect.objectContaining({ code: "internal" }));
});
