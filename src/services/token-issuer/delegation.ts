import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import type { Principal } from "../../decision/principal.js";
import { CLIENT_REALM } from "../../identity/assertion.js";
import { isJsonObject } from "../../platform/json.js";
import { Refusal } from "../../platform/refusal.js";
import { normalizeIdentifier, quote } from "../../platform/text.js";

const LONGEST_CHAIN = 8;

/** The RFC 8693 claims that say who acts for a token's subject, and who may. */
export interface Delegation {
  act?: JsonObject;
  may_act?: JsonObject;
}

const depthOf = (act: JsonValue | undefined): number =>
  isJsonObject(act) ? 1 + depthOf(act.act) : 0;

/**
 * Works out the delegation claims of a new token. Both carry over, so that exchanging again cannot
 * shed either.
 */
export function delegate(subject: Principal, actor: Principal | undefined): Delegation | Refusal {
  const { act, may_act: mayAct } = subject.token?.claims ?? {};
  if (
    (act !== undefined && !isJsonObject(act)) ||
    (mayAct !== undefined && !isJsonObject(mayAct))
  ) {
    return new Refusal("token_malformed", 'The claims "act" and "may_act" must be objects.');
  }
  if (!actor) {
    return { act, may_act: mayAct };
  }

  const { subject: sub, realm } = actor.identity;
  if (mayAct && !permits(mayAct, subject, actor)) {
    return new Refusal(
      "claim_mismatch",
      `The token lets ${quote(mayAct)} act for its subject, not ${quote(sub)}.`,
    );
  }
  if (depthOf(act) >= LONGEST_CHAIN) {
    return new Refusal(
      "claim_mismatch",
      `The chain of actors is at the limit of ${LONGEST_CHAIN}.`,
    );
  }
  return { act: { sub, realm, ...(act && { act }) }, may_act: mayAct };
}

/** Whether a `may_act` claim names this actor. */
function permits(
  { sub, iss, client_id: clientId }: JsonObject,
  subject: Principal,
  actor: Principal,
): boolean {
  const claims = actor.token?.claims ?? {};
  const { realm } = actor.identity;
  // If the claim names no issuer, someone of the same name in another realm must not pass for the
  // actor who was meant.
  const issuerMatches =
    iss === undefined
      ? realm === subject.identity.realm || realm === CLIENT_REALM
      : iss === claims.iss;
  const named = [sub]
    .flat()
    .some(
      (name) => typeof name === "string" && normalizeIdentifier(name) === actor.identity.subject,
    );
  const byClient = clientId !== undefined && clientId === (claims.client_id ?? claims.azp);
  return (
    issuerMatches && (sub === undefined ? byClient : named && (clientId === undefined || byClient))
  );
}
