/** Who caused something, and in which request: what every audit row starts from. */
export interface Origin {
  requestId: string;
  /** A client id, or a name such as `@admin` or `@file`, which no client can be called. */
  actor: string;
}

/** For what a replica does of its own accord. */
export const SERVER_ORIGIN: Origin = { requestId: "", actor: "@verdict" };
