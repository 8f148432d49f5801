import { VerdictError } from "../../../platform/errors.js";

/** A fault in a SCIM request. Its `reason` is the `scimType` of RFC 7644, section 3.12. */
export class ScimError extends VerdictError {
  constructor(
    reason:
      | "invalidFilter"
      | "invalidPath"
      | "invalidSyntax"
      | "invalidValue"
      | "mutability"
      | "noTarget"
      | "uniqueness",
    detail: string,
    cause?: unknown,
  ) {
    super(reason === "uniqueness" ? "already_exists" : "invalid_argument", detail, {
      reason,
      cause,
    });
  }
}
