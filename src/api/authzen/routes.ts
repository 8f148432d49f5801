import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { Hono } from "hono";
import type { Outcome } from "../../decision/authenticator.js";
import type { Eventually } from "../../platform/async.js";
import { invalidArgument, isPublic } from "../../platform/errors.js";
import { isJsonObject, parseJsonObject } from "../../platform/json.js";
import { LIMITS } from "../../platform/limits.js";
import type { Origin } from "../../platform/origin.js";
import { Refusal } from "../../platform/refusal.js";
import { hasRepeatedKey } from "../../platform/repeated-keys.js";
import type { Tenant } from "../../tenants/replica.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import type { Core } from "../core.js";
import {
  authenticateHttpCaller,
  type HttpContext,
  type HttpEnv,
  readText,
  tenantOf,
} from "../http.js";
import { type Evaluation, readEvaluation } from "./request.js";

interface Answer {
  decision: boolean;
  context: JsonObject;
}

/** The decision after which each semantic stops. */
const STOP_AT = new Map<unknown, boolean | undefined>([
  ["execute_all", undefined],
  ["deny_on_first_deny", false],
  ["permit_on_first_permit", true],
]);

/** The routes of OpenID AuthZEN 1.0. */
export function authzenRoutes(core: Core): Hono<HttpEnv> {
  const evaluate = (
    tenant: Tenant,
    origin: Origin,
    { presented, question }: Evaluation,
  ): Eventually<Answer> => {
    const decide = async (snapshot: Snapshot, outcome: Outcome) => {
      const { id, verdict } = await core.decider.decide(
        snapshot,
        outcome,
        { ...question, now: Date.now() },
        origin,
      );
      const { allowed, reason, message } = verdict;
      return {
        decision: allowed,
        context: { reason, ...(message && { message }), decision_id: id },
      };
    };
    return presented instanceof Refusal
      ? decide(tenant.snapshot, presented)
      : core.authenticator.identify(tenant, presented, decide);
  };

  const read = async (c: HttpContext) => {
    await authenticateHttpCaller(core, c, "decide");
    if (!/^application\/json\s*(;|$)/i.test(c.req.header("content-type") ?? "")) {
      throw invalidArgument("Content-Type must be application/json.");
    }
    const text = await readText(c, LIMITS.decisionRequestBytes);
    const body = parseJsonObject(text);
    if (!body) {
      throw invalidArgument("The request is not a JSON object.");
    }
    if (hasRepeatedKey(text, body)) {
      throw invalidArgument("An object in the request has the same key twice.");
    }
    // The key is checked again, since it may have been revoked while the body arrived.
    const [call, tenant] = await authenticateHttpCaller(core, c, "decide");
    return { body, ask: (evaluation: Evaluation) => evaluate(tenant, call, evaluation) };
  };

  const metadata = async (c: HttpContext) => {
    const { issuer } = (await tenantOf(core, c)).snapshot;
    return c.json({
      policy_decision_point: issuer,
      access_evaluation_endpoint: `${issuer}/access/v1/evaluation`,
      access_evaluations_endpoint: `${issuer}/access/v1/evaluations`,
    });
  };

  return new Hono<HttpEnv>()
    .get("/.well-known/authzen-configuration/t/:tenant", metadata)
    .get("/t/:tenant/.well-known/authzen-configuration", metadata)
    .post("/t/:tenant/access/v1/evaluation", async (c) => {
      const { body, ask } = await read(c);
      return Response.json(await ask(readEvaluation(body)));
    })
    .post("/t/:tenant/access/v1/evaluations", async (c) => {
      const { body, ask } = await read(c);
      const { items, stopAt } = readBatch(body);
      if (items.length === 0) {
        return Response.json(await ask(readEvaluation(body)));
      }
      const evaluations: Answer[] = [];
      for (const item of items) {
        const evaluation = readItem(body, item);
        const answer = "decision" in evaluation ? evaluation : await ask(evaluation);
        evaluations.push(answer);
        if (answer.decision === stopAt) {
          break;
        }
      }
      return Response.json({ evaluations });
    });
}

function readBatch({ evaluations: items = [], options = {} }: JsonObject) {
  if (!Array.isArray(items)) {
    throw invalidArgument("evaluations must be a list.");
  }
  if (items.length > LIMITS.batchChecks) {
    throw invalidArgument(
      `The batch has ${items.length} evaluations; the limit is ${LIMITS.batchChecks}.`,
    );
  }
  const semantic = isJsonObject(options)
    ? (options.evaluations_semantic ?? "execute_all")
    : undefined;
  if (!STOP_AT.has(semantic)) {
    throw invalidArgument(
      `options.evaluations_semantic must be one of ${[...STOP_AT.keys()].join(", ")}.`,
    );
  }
  return { items, stopAt: STOP_AT.get(semantic) };
}

/** Reads one item of a batch. One that cannot be read is a denial of that item alone. */
function readItem(
  { subject, action, resource, context }: JsonObject,
  item: JsonValue,
): Evaluation | Answer {
  try {
    if (!isJsonObject(item)) {
      throw invalidArgument("An evaluation must be an object.");
    }
    // Many encoders write null for a member that is not set, and that must not remove the batch's
    // context.
    return readEvaluation({
      subject,
      action,
      resource,
      ...item,
      context: item.context ?? context,
    } as JsonObject);
  } catch (error) {
    if (!isPublic(error)) {
      throw error;
    }
    return { decision: false, context: { error: { status: 400, message: error.message } } };
  }
}
