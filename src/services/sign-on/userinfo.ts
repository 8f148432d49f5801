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

  // Whether an address is verified is said by whoever gave the address.
  if (!isGiven(readClaim(idToken, emailClaim)) && userinfo.email_verified !== undefined) {
    claims.email_verified = userinfo.email_verified;
  }

  // A claim that the ID token points to is settled once userinfo gives it. Userinfo may point to others.
  if (isJsonObject(idToken._claim_names)) {
    const isSettled = (name: string) => supplies(name) && !isGiven(own(idToken, name));
    const open = Object.entries(idToken._claim_names).filter(([name]) => !isSettled(name));
    const more = userinfo._claim_names ?? {};
    claims._claim_names = isJsonObject(more) ? { ...more, ...Object.fromEntries(open) } : more;
  }
  return claims;
}
