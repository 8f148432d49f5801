// The workload as Verdict's calls.
import { randomUUID } from "node:crypto";
import { create, toBinary } from "@bufbuild/protobuf";
import { AuthorizeResponseSchema } from "../../dist/gen/verdict/v1/auth_pb.js";
import { batchCall, singleCall } from "../../dist/src/cli/loadgen/decision-calls.js";

const credentialOf = ({ user }) => ({ kind: { case: "token", value: user.token } });
const checkOf = ({ caseId, owner }) => ({
  action: "cases:read",
  resource: { type: "case", id: caseId, properties: { owner } },
});
/**
 * The reason tells a denial by policy from a refused token, and the subject exposes replies that
 * were mixed up.
 */
const answerTo = ({ user, allowed }) => ({
  allowed,
  reason: allowed ? "granted" : "no_grant",
  subject: user.subject,
});

export const authorizeCall = (question) =>
  singleCall(
    { tenant: question.tenant, credential: credentialOf(question), ...checkOf(question) },
    answerTo(question),
  );

/**
 * For a tenant with a deny rule on `recused`. It is read in every call, and makes the workload's
 * denials.
 */
export function recusalCall(question) {
  const { user, allowed } = question;
  const check = checkOf(question);
  check.resource.properties.recused = allowed ? `user-${user.index + 1}` : user.subject;
  const answer = { ...answerTo(question), reason: allowed ? "granted" : "denied_by_rule" };
  return singleCall({ credential: credentialOf(question), ...check }, answer);
}

/** The questions are all one user's. */
export const batchAuthorizeCall = (questions) =>
  batchCall(
    { credential: credentialOf(questions[0]), checks: questions.map(checkOf) },
    questions.map(answerTo),
  );

/** A typical grant, for a server that always answers the same, and the check that goes with it. */
export function fixedGrant(user) {
  const expected = answerTo({ user, allowed: true });
  const rest = {
    roles: [user.role],
    matched: "rule:own-cases",
    decisionId: randomUUID(),
    revision: 1n,
  };
  const reply = toBinary(
    AuthorizeResponseSchema,
    create(AuthorizeResponseSchema, { ...expected, ...rest }),
  );
  return { reply, check: singleCall({}, expected).check };
}
