import type { JsonObject } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { AdminService } from "../../../gen/verdict/v1/admin_pb.js";
import {
  type AuthorizeResponse,
  AuthService,
  type Check,
} from "../../../gen/verdict/v1/auth_pb.js";
import { type Outcome, presentToken } from "../../decision/authenticator.js";
import type { Decision } from "../../decision/decider.js";
import { allOf, andThen } from "../../platform/async.js";
import { invalidArgument } from "../../platform/errors.js";
import { jsonProblem } from "../../platform/json.js";
import { LIMITS } from "../../platform/limits.js";
import { Refusal } from "../../platform/refusal.js";
import { Trace } from "../../platform/trace.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Core } from "../core.js";
import { ADMIN, type Method, tenantMethod } from "./method.js";
import { quickAuthorize, quickBatch } from "./quick-authorize.js";

const DECIDE = { permission: "decide", hot: true } as const;

/** The methods that validate a token, resolve an identity, and decide or explain a request. */
export function decisionMethods(core: Core): Method[] {
  const { authenticator, decider } = core;
  const { validateToken, resolveIdentity, authorize, batchAuthorize } = AuthService.method;
  return [
    tenantMethod(core, validateToken, DECIDE, ({ token, provider, taskId, audience }, tenant) =>
      authenticator.identify(
        tenant,
        { credential: presentToken(token, provider), taskId, audience },
        (_, outcome, checked) => {
          if (outcome instanceof Refusal && (!checked || invalidatesToken(outcome))) {
            return { valid: false, reason: outcome.reason, message: outcome.message };
          }
          // There is no token only in development mode.
          const { claims = {}, expiresAt = Infinity } = checked?.verified ?? {};
          const name = checked?.source?.name ?? String(claims.provider ?? "");
          return {
            valid: true,
            claims,
            provider: name,
            expiresAt: expiresAt < Infinity ? timestampFromMs(expiresAt) : undefined,
          };
        },
      ),
    ),

    tenantMethod(core, resolveIdentity, DECIDE, (request, tenant) =>
      authenticator.identify(tenant, request, (_, outcome) => identityOrReason(outcome)),
    ),

    tenantMethod(core, authorize, { ...DECIDE, quick: quickAuthorize }, (request, tenant, call) => {
      const { action, resource, context } = request;
      checkQuestion(request, "");
      checkJson(context, "context");
      const trace = request.explain ? new Trace() : undefined;
      const decide = (snapshot: Snapshot, outcome: Outcome) => {
        const decision = decider.decide(
          snapshot,
          outcome,
          { action, resource, context, now: Date.now() },
          call,
          trace && { trace },
        );
        return andThen(decision, (made) => toResponse(snapshot, outcome, made, trace));
      };
      return authenticator.identify(tenant, request, decide, trace);
    }),

    tenantMethod(
      core,
      batchAuthorize,
      { ...DECIDE, quick: quickBatch },
      (request, tenant, call) => {
        const { checks, context } = request;
        if (checks.length > LIMITS.batchChecks) {
          throw invalidArgument(
            `The batch has ${checks.length} checks; the limit is ${LIMITS.batchChecks}.`,
          );
        }
        for (let i = 0; i < checks.length; i++) {
          checkQuestion(checks[i] as Check, `checks[${i}].`);
        }
        checkJson(context, "context");
        return authenticator.identify(tenant, request, (snapshot, outcome) => {
          const now = Date.now();
          const decisions = checks.map(({ action, resource }) =>
            decider.decide(snapshot, outcome, { action, resource, context, now }, call),
          );
          return andThen(allOf(decisions), (made) => ({
            $typeName: "verdict.v1.BatchAuthorizeResponse" as const,
            results: made.map((decision) => toResponse(snapshot, outcome, decision)),
          }));
        });
      },
    ),

    tenantMethod(core, AdminService.method.explain, ADMIN, (request, tenant) => {
      const { action, resource, context } = request;
      checkQuestion(request, "");
      checkJson(context, "context");
      const trace = new Trace();
      const explain = async (snapshot: Snapshot, outcome: Outcome) => {
        const verdict = await decider.evaluate(
          snapshot,
          outcome,
          { action, resource, context, now: Date.now() },
          trace,
        );
        return {
          decision: toResponse(snapshot, outcome, { id: "", verdict }, trace),
          identity: outcome instanceof Refusal ? undefined : outcome.identity,
        };
      };
      return authenticator.identify(tenant, request, explain, trace);
    }),
  ];
}

/**
 * Whether a refusal makes the token invalid. A token that only leaves out its groups is still
 * valid, since nothing has been taken from its holder.
 */
function invalidatesToken({ reason }: Refusal): boolean {
  return reason !== "groups_unknown";
}

/** The response fields for an identity, or for the reason that there is none. */
export function identityOrReason(outcome: Outcome) {
  return outcome instanceof Refusal
    ? { reason: outcome.reason, message: outcome.message }
    : { identity: outcome.identity };
}

function checkQuestion({ action, resource }: Pick<Check, "action" | "resource">, at: string): void {
  if (action === "") {
    throw invalidArgument(`${at}action is required.`);
  }
  checkJson(resource?.properties, "resource.properties", at);
}

function checkJson(value: JsonObject | undefined, field: string, at = ""): void {
  const problem = jsonProblem(value);
  if (problem) {
    throw invalidArgument(`${at}${field} ${problem}.`);
  }
}

const NO_ROLES: string[] = [];

// Every field is set, with the type's name, so that the encoder need not copy the message.
function toResponse(
  snapshot: Snapshot,
  outcome: Outcome,
  { id, verdict }: Decision,
  trace?: Trace,
): AuthorizeResponse {
  const refused = outcome instanceof Refusal;
  return {
    $typeName: "verdict.v1.AuthorizeResponse",
    allowed: verdict.allowed,
    reason: verdict.reason,
    message: verdict.message,
    subject: refused ? outcome.subject : outcome.identity.subject,
    roles: refused ? NO_ROLES : outcome.identity.roles,
    matched: verdict.matched,
    decisionId: id,
    revision: BigInt(snapshot.revision),
    trace: trace?.steps.map((step) => ({ $typeName: "verdict.v1.TraceStep", ...step })) ?? [],
  };
}
