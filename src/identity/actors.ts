import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { NONE } from "../platform/collections.js";
import { isJsonObject } from "../platform/json.js";
import { Refusal } from "../platform/refusal.js";
import { identifierProblem, normalizeIdentifier, quote } from "../platform/text.js";
import { readClaim } from "./claim-path.js";

/**
 * The names of the actors in a token's own `act` chain (RFC 8693), read from `sub`, `client_id` and the claim that names
 * the provider's subjects. An actor from another issuer is not in the provider's realm, and is left out.
 */
export function readActors(
  { act, iss }: JsonObject,
  subjectClaim = "sub",
): readonly string[] | Refusal {
  if (act === undefined) {
    return NONE;
  }
  const names = new Set<string>();
  for (
    let actor: JsonValue | undefined = act;
    actor !== undefined && actor !== null;
    actor = actor.act
  ) {
    if (!isJsonObject(actor)) {
      return unreadable(`${quote(actor)} is not an object`);
    }
    if (typeof actor.iss === "string" && actor.iss !== iss) {
      continue;
    }
    for (const claim of ["sub", "client_id", subjectClaim]) {
      const value = readClaim(actor, claim) ?? "";
      const name = Number.isSafeInteger(value) ? String(value) : value;
      if (name === "") {
        continue;
      }
      if (typeof name !== "string" || identifierProblem(name)) {
        return unreadable(`${quote(value)} is not a subject`);
      }
      names.add(normalizeIdentifier(name));
    }
  }
  return [...names];
}

const unreadable = (problem: string) =>
  new Refusal("token_malformed", `The claim "act" cannot be read: ${problem}.`);
