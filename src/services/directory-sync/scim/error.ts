/** An RFC 7644 error. */
export class ScimError extends Error {
  constructor(
    readonly scimType:
      | "invalidFilter"
      | "invalidPath"
      | "invalidSyntax"
      | "invalidValue"
      | "mutability"
      | "noTarget"
      | "uniqueness",
    detail: string,
  ) {
    super(detail);
  }

  get status(): 400 | 409 {
    return this.scimType === "uniqueness" ? 409 : 400;
  }
}
