import type { AuditLog } from "../audit/audit-log.js";
import type { Eventually } from "../platform/async.js";
import { newId } from "../platform/ids.js";
import type { Metrics } from "../platform/metrics.js";
import type { Origin } from "../platform/origin.js";
import { Refusal, stageOf } from "../platform/refusal.js";
import type { Trace } from "../platform/trace.js";
import type { Question } from "../policy/conditions/condition.js";
import { denied, type Verdict } from "../policy/evaluate.js";
import type { Plugins } from "../policy/plugins/host.js";
import { auditText } from "../store/audit-events.js";
import type { Snapshot } from "../tenants/snapshot.js";
import { askPlugin } from "./ask-plugin.js";
import type { Outcome } from "./authenticator.js";
import type { PolicyEvaluator } from "./policy-evaluator.js";

/** A verdict, with the id under which the audit log knows it. */
export interface Decision {
  id: string;
  verdict: Verdict;
}

/** What a protocol can add to a decision, for its trace and its log entry. */
export interface DecisionNotes {
  trace?: Trace;
  /** The request that a gateway asked about. It never has the query, where a token may be. */
  http?: { method: string; host: string; path: string | undefined };
  /** Whether the verdict is only logged, and not enforced. */
  shadow?: boolean;
}

/** Makes decisions, and counts and logs each one. */
export class Decider {
  constructor(
    private readonly evaluator: PolicyEvaluator,
    private readonly audit: Pick<AuditLog, "enqueue">,
    private readonly metrics: Metrics,
    private readonly plugins: Plugins,
  ) {}

  /** Evaluates a question, and records the verdict. */
  decide(
    snapshot: Snapshot,
    outcome: Outcome,
    question: Question,
    origin: Origin,
    notes?: DecisionNotes,
  ): Eventually<Decision> {
    const verdict = this.evaluate(snapshot, outcome, question, notes?.trace);
    if (!(verdict instanceof Promise)) {
      return this.record(snapshot, outcome, question, verdict, origin, notes);
    }
    return verdict.then((late) => this.record(snapshot, outcome, question, late, origin, notes));
  }

  /**
   * Reaches a verdict without counting or logging it. It is a promise only if a plug-in decides.
   */
  evaluate(
    snapshot: Pick<Snapshot, "tenant" | "policy">,
    outcome: Outcome,
    question: Question,
    trace?: Trace,
  ): Eventually<Verdict> {
    if (outcome instanceof Refusal) {
      trace?.add(
        stageOf(outcome.reason) === "identity" ? "identity" : "credential",
        "failed",
        outcome.message,
      );
      return conclude(denied(outcome.reason, outcome.message), trace);
    }
    const verdict = this.evaluator.decide(snapshot.policy, outcome, question, trace);
    if (!verdict.forPlugin) {
      return conclude(verdict, trace);
    }
    return askPlugin(this.plugins, snapshot, outcome, question).then((answer) =>
      conclude(answer, trace),
    );
  }

  /** Counts and logs a verdict. Call it directly for one that was reached without a credential. */
  record(
    snapshot: Snapshot,
    outcome: Outcome | undefined,
    question: Question,
    verdict: Verdict,
    origin: Origin,
    notes?: DecisionNotes,
  ): Decision {
    const decision = { id: newId(), verdict };
    (notes?.shadow ? this.metrics.shadowed : this.metrics.decisions).add(
      snapshot.tenant,
      verdict.reason,
    );
    const mode = snapshot.config.decisionLog;
    // The log is the whole point of a shadow route, so its decisions are logged in every mode.
    if (mode === "all" || notes?.shadow || (mode !== "off" && !verdict.allowed)) {
      this.#log(snapshot, outcome, question, origin, decision, notes);
    }
    return decision;
  }

  /**
   * Queues the audit event. The resource's properties and the context are left out, since they are
   * the caller's data and may hold anything. The queue is bounded in rows, so each text in a row is
   * bounded too.
   */
  #log(
    snapshot: Snapshot,
    outcome: Outcome | undefined,
    question: Question,
    origin: Origin,
    { id, verdict }: Decision,
    notes?: DecisionNotes,
  ): void {
    const principal = outcome instanceof Refusal ? undefined : outcome;
    const identity = principal?.identity;
    const issuer = principal?.token?.claims.iss;
    const action = auditText(question.action);
    this.audit.enqueue({
      tenant: snapshot.tenant,
      time: question.now,
      type: "decision",
      requestId: origin.requestId,
      actor: origin.actor,
      subject: auditText(outcome instanceof Refusal ? outcome.subject : identity?.subject),
      externalId: identity?.externalId,
      subTenant: identity?.subTenant,
      issuer: typeof issuer === "string" ? issuer : "",
      scopes: action ? [action] : [],
      failureReason: verdict.allowed ? "" : verdict.reason,
      details: {
        decision_id: id,
        allowed: verdict.allowed,
        action,
        resource_type: auditText(question.resource?.type) || undefined,
        resource_id: auditText(question.resource?.id) || undefined,
        realm: auditText(identity?.realm) || undefined,
        matched: verdict.matched || undefined,
        message: verdict.message || undefined,
        revision: snapshot.revision,
        method: auditText(notes?.http?.method) || undefined,
        host: auditText(notes?.http?.host) || undefined,
        path: auditText(notes?.http?.path) || undefined,
        shadow: notes?.shadow || undefined,
      },
    });
  }
}

function conclude(verdict: Verdict, trace: Trace | undefined): Verdict {
  trace?.add(
    "verdict",
    verdict.allowed ? "passed" : "failed",
    `${verdict.reason}: ${verdict.message || verdict.matched}`,
  );
  return verdict;
}
