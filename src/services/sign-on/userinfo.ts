import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { readClaim } from "../../identity/claim-path.js";
import { isJsonObject, own } from "../../platform/json.js";

const isGiven = (value: JsonValue | undefined) => value !== undefined && value !== null;

/** An ID token's claims, with those that it lacks taken from userinfo. */
export function withUserinfo(
  idToken: JsonObject,
  userinfo: JsonObject,
  emailClaim: string,
): JsonObject {
  const supplies = (name: string) => isGiven(own(userinfo, name));
  const kept = Object.entries(idToken).filter(([name, value]) => isGiven(value) || !supplies(name));
  const claims = { ...userinfo, ...Object.fromEntries(kept) };

  // `email_verified` must come from the same source as the address.
  if (!isGiven(readClaim(idToken, emailClaim)) && userinfo.email_verified !== undefined) {
    claims.email_verified = userinfo.email_verified;
  }

  // `_claim_names` lists claims that are kept elsewhere. One that userinfo supplies leaves the
  // list, and those that userinfo itself lists join it.
  if (isJsonObject(idToken._claim_names)) {
    const isSettled = (name: string) => supplies(name) && !isGiven(own(idToken, name));
    const open = Object.entries(idToken._claim_names).filter(([name]) => !isSettled(name));
    const more = userinfo._claim_names ?? {};
    claims._claim_names = isJsonObject(more) ? { ...more, ...Object.fromEntries(open) } : more;
  }
  return claims;
}
