const STAGES = {
  token_missing: "credential",
  token_malformed: "credential",
  token_too_large: "credential",
  token_expired: "credential",
  token_not_yet_valid: "credential",
  token_revoked: "credential",
  token_required: "credential",
  signature_invalid: "credential",
  algorithm_not_allowed: "credential",
  key_not_found: "credential",
  issuer_unknown: "credential",
  audience_mismatch: "credential",
  missing_claim: "credential",
  claim_mismatch: "credential",
  task_mismatch: "credential",
  proof_required: "credential",
  credential_rejected: "credential",
  state_mismatch: "credential",
  assertion_replayed: "credential",
  discovery_failed: "provider",
  provider_unavailable: "provider",
  principal_disabled: "identity",
  principal_unknown: "identity",
  sub_tenant_unknown: "identity",
  service_not_registered: "identity",
  groups_unknown: "identity",
  no_grant: "decision",
  denied_by_rule: "decision",
  rule_error: "decision",
  scope_exceeded: "decision",
  sub_tenant_mismatch: "decision",
  deny_all: "decision",
  no_route: "decision",
  path_ambiguous: "decision",
  cross_site_request: "decision",
} as const;

/** Why a request was denied. These names are public: add to them, and never change one. */
export type DenialReason = keyof typeof STAGES;
/** The reason that a decision gives. */
export type Reason = DenialReason | "granted";
/** The step of the pipeline that a denial comes from. It decides the HTTP status. */
export type Stage = (typeof STAGES)[DenialReason];

/** Every denial reason. */
export const DENIAL_REASONS = Object.keys(STAGES) as DenialReason[];

/** The step of the pipeline that gives this reason. */
export const stageOf = (reason: DenialReason): Stage => STAGES[reason];

/**
 * A refused credential or caller, with a message that says what to fix. It is returned and not
 * thrown, because refusals are ordinary and stack traces are slow.
 */
export class Refusal {
  constructor(
    readonly reason: DenialReason,
    readonly message: string,
    /** Set only once a verified credential has named the subject. */
    readonly subject = "",
  ) {}

  about(subject: string): this {
    return Object.assign(Object.create(Object.getPrototypeOf(this)), this, { subject });
  }
}
