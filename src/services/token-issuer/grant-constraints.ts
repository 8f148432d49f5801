import type { Client } from "../../../gen/verdict/v1/config_pb.js";
import type { TokenLineage } from "../../authn/issued-tokens/revocations.js";
import { defaultAudience, tokenSettings } from "../../authn/issued-tokens/settings.js";
import type { Principal } from "../../decision/principal.js";
import { lineageOf } from "../../decision/token-lineage.js";
import { CLIENT_REALM } from "../../identity/assertion.js";
import type { Origin } from "../../platform/origin.js";
import { Refusal } from "../../platform/refusal.js";
import { quote } from "../../platform/text.js";
import type { Snapshot } from "../../tenants/snapshot.js";
import { type Delegation, delegate } from "./delegation.js";

/**
 * The most token ids in a lineage. A provider's token counts twice when it has a `jti`, so this
 * leaves room for 32 tokens, nine of them providers'.
 */
const LONGEST_LINEAGE = 41;

/** What a caller asks of a new token. An empty list asks for the default. */
export interface TokenRequest {
  scopes: readonly string[];
  audiences: readonly string[];
  taskId: string;
  /** It is 0 to ask for the tenant's default. */
  ttlSeconds: number;
}

/** The caller who asks for a token. Its `actor` is its client id. */
export interface Requester extends Origin {
  /** Absent for the admin token, which may ask for anything. */
  client: Client | undefined;
}

/** The limits within which a new token is drafted. */
export interface GrantConstraints {
  clientId: string;
  scopes: readonly string[];
  audiences: readonly string[];
  taskId: string;
  lifeSeconds: number;
  /** The latest expiry, in seconds since the epoch. */
  notAfter: number;
  delegation: Delegation;
  lineage: TokenLineage;
  actor: Principal | undefined;
}

/** A refusal that is the requester's fault, and not the token's. */
export class Forbidden extends Refusal {
  constructor(
    readonly oauthError: "unauthorized_client" | "invalid_target",
    message: string,
  ) {
    super(oauthError === "invalid_target" ? "audience_mismatch" : "credential_rejected", message);
  }

  get shownReason(): string {
    return this.oauthError === "invalid_target" ? this.reason : "permission_denied";
  }
}

/** Works out what this requester can be given for this subject. */
export function constraintsFor(
  snapshot: Snapshot,
  subject: Principal,
  actor: Principal | undefined,
  request: TokenRequest,
  { actor: clientId, client }: Requester,
): GrantConstraints | Refusal {
  if (client?.componentType === "agent" && subject.identity.realm !== CLIENT_REALM) {
    return new Forbidden(
      "unauthorized_client",
      `The client "${clientId}" is an agent, and only a gateway may vouch for users.`,
    );
  }
  const delegation = delegate(subject, actor);
  if (delegation instanceof Refusal) {
    return delegation;
  }

  const had = subject.token?.audiences ?? [];
  // A token that Verdict narrowed to one audience does not become a general one by being exchanged
  // again.
  const usual = subject.ceiling ? had : [defaultAudience(snapshot)];
  const audiences = request.audiences.length > 0 ? [...new Set(request.audiences)] : usual;
  const refused = client
    ? audiences.filter((audience) => ![...usual, ...had, ...client.audiences].includes(audience))
    : [];
  if (refused.length > 0) {
    return new Forbidden(
      "invalid_target",
      `The client "${clientId}" may not ask for ${quote(refused)}. ` +
        "Add it to the client's audiences.",
    );
  }

  const now = Date.now();
  const sources = (actor ? [subject, actor] : [subject]).map(({ assertion, token, ceiling }) =>
    lineageOf({ assertion, token, issued: ceiling?.claims }, now),
  );
  const lineage = {
    tokens: [...new Set(sources.flatMap(({ tokens }) => tokens))],
    clients: earliest([...sources.flatMap(({ clients }) => clients), [clientId, now]]),
    subjects: earliest(sources.flatMap(({ subjects }) => subjects)),
  };
  if (lineage.tokens.length > LONGEST_LINEAGE) {
    return new Refusal(
      "claim_mismatch",
      `The token comes from too many others (the limit is ${LONGEST_LINEAGE} ids). ` +
        "Start again from a provider's.",
    );
  }

  const { exchangeLife, clientLife } = tokenSettings(snapshot.config);
  const longest = subject.token ? exchangeLife : clientLife;
  const capped = subject.token && (subject.ceiling || snapshot.config.tokens?.capAtSubjectExpiry);
  return {
    clientId,
    scopes: request.scopes,
    audiences,
    taskId: request.taskId,
    lifeSeconds: Math.min(request.ttlSeconds || longest, longest),
    notAfter: capped ? Math.floor((subject.token?.expiresAt ?? 0) / 1000) : Infinity,
    delegation,
    lineage,
    actor,
  };
}

/** Keeps each name once, with its earliest time. */
function earliest(entries: (readonly [string, number])[]): [string, number][] {
  return [...new Map(entries.toSorted(([, a], [, b]) => b - a))];
}
