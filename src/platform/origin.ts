/** Who caused something, and in which request: what every audit row starts from. */
export interface Origin {
  requestId: string;
  /** A client id, or a name such as `@admin` or `@file`, which no client can be called. */
  actor: string;
}

/** The origin of work that a replica starts by itself, such as a scheduled pull. */
export const SERVER_ORIGIN: Origin = { requestId: "", actor: "@verdict" };
