// A revocation that is forgotten too early brings a token back.
import { expect, test } from "vitest";
import {
  LONGEST_SESSION_MS,
  LONGEST_SKEW_SECONDS,
  OWN_LIFE_MS,
} from "../../../src/authn/issued-tokens/settings.js";
import {
  bareToken,
  couldStillMatter,
} from "../../../src/services/token-issuer/unverified-tokens.js";
import { query } from "../../support/database.js";
import { moveClock, signer, useTenants } from "../../support/tenants.js";
import { nowSeconds } from "../../support/tokens.js";

const newTenant = useTenants();
const SKEW_MS = LONGEST_SKEW_SECONDS * 1000;
const WEEK_SECONDS = 7 * 86_400;

/** For how many milliseconds the tenant's one revocation is kept. */
async function keptFor(t) {
  const sql = "select expires_at from revocations where tenant = $1 and kind <> 'client'";
  const [{ expires_at }] = await query(t.server.databaseUrl, sql, [t.id]);
  return (expires_at?.getTime() ?? Infinity) - Date.now();
}

test.each([
  ["default", WEEK_SECONDS * 1000 + SKEW_MS + OWN_LIFE_MS],
  ["unbounded", Infinity],
  ["without-providers", Infinity],
  ["client", 2 * OWN_LIFE_MS],
])(
  "a subject's revocation in the realm %s outlasts the tokens there, and their exchanges",
  async (realm, expected) => {
    const providers = {
      corp: signer.provider({ realm: "default", max_age_seconds: WEEK_SECONDS }),
      other: signer.provider({ issuer: "other", realm: "unbounded" }),
    };
    const t = await newTenant({
      providers,
      assignments: [{ realm: "without-providers", subject: "bob" }],
    });
    moveClock();
    await t.api.revokeSubject({ realm, subject: "bob" });
    expect(await keptFor(t)).toBe(expected);
  },
);

test.each([
  ["can be verified", false, WEEK_SECONDS],
  ["cannot be verified", true, WEEK_SECONDS],
  ["gives no expiry", true, Infinity],
])(
  "the revocation of a token that %s outlasts it, and its exchanges",
  async (_, disabled, life) => {
    const t = await newTenant({}, { disabled });
    moveClock();
    const value = await signer.sign({
      sub: "bob",
      exp: life < Infinity ? nowSeconds() + life : undefined,
    });
    await t.api.revokeToken({ target: { case: "token", value } });
    expect(await keptFor(t)).toBe(life * 1000 + SKEW_MS + OWN_LIFE_MS);
  },
);

test("the revocation of a session that cannot be read outlasts any session", async () => {
  const t = await newTenant();
  moveClock();
  const { revoker, replica } = t.server.core;
  const { snapshot } = await replica.tenant(t.id, 0);
  await revoker.unverifiedToken(snapshot, `vss_${"a".repeat(43)}`, {
    requestId: "r",
    actor: "test",
  });
  expect(await keptFor(t)).toBeGreaterThan(LONGEST_SESSION_MS);
});

test.each([
  ["introspection", true],
  ["userinfo", true],
  ["webhook", true],
  ["oidc", false],
])("beside a provider of the type %s, an opaque token could still matter: %s", (type, expected) => {
  const config = { providers: { corp: { type: "jwt" }, other: { type } } };
  expect(couldStillMatter({ config }, "opaque")).toBe(expected);
});

test.each([
  ["Bearer  abc\n", "abc"],
  ["a-bearer b", "a-bearer b"],
])("%j is revoked as %j", (pasted, token) => expect(bareToken(pasted)).toBe(token));
