import { decodeJwt } from "jose";
import { expect, test } from "vitest";
import { signAccessToken } from "../../../src/authn/issued-tokens/signing-key.js";
import { pruneRevocations } from "../../../src/store/revocations.js";
import { bearer } from "../../support/clients.js";
import { query } from "../../support/database.js";
import { moveClock, signer } from "../../support/tenants.js";
import { ada, outcome, useReplicas } from "../../support/token-service.js";
import { newSigner } from "../../support/tokens.js";

const newTenant = useReplicas();
const byToken = (value) => ({ target: { case: "token", value } });

test.each([
  ["a provider's token", (api, { idp }) => api.revokeToken(byToken(idp)), "idp first second acted"],
  ["an issued token", (api, { first }) => api.revokeToken(byToken(first)), "first second acted"],
  [
    "a jti",
    (api, { second }) => api.revokeToken({ target: { case: "jti", value: decodeJwt(second).jti } }),
    "second acted",
  ],
  ["an actor's token", (api, { actor }) => api.revokeToken(byToken(actor)), "actor acted"],
  ["a subject", (api) => api.revokeSubject({ subject: ada.sub }), "idp first second acted"],
  ["an actor", (api) => api.revokeSubject({ subject: "bob" }), "actor acted"],
  ["a client", (api) => api.revokeClient({ clientId: "app" }), "own first second acted"],
])(
  "revoking %s stops what came from it, cached on another replica and after a restart",
  async (_, revoke, stopped) => {
    const t = await newTenant({ tokens: { algorithm: "ES256" } });
    const { secret } = await t.api.createClient({
      clientId: "app",
      permissions: ["exchange"],
      roles: ["reviewer"],
    });
    const idp = await signer.sign(ada);
    const actor = await signer.sign({ sub: "bob", groups: ["case-reviewers"] });
    const { accessToken: first } = await t.server.as(secret).exchangeToken({ subjectToken: idp });
    const second = await t.issue(first);
    const acted = await t.issue(second, { actorToken: actor });
    const tokens = {
      idp,
      actor,
      own: (await t.grant("app", secret)).access_token,
      first,
      second,
      acted,
    };
    const expectStopped = async ({ api }, names) => {
      for (const [name, token] of Object.entries(tokens)) {
        const { reason } = await api.authorize({ credential: bearer(token), action: "cases:read" });
        expect(reason, name).toBe(names.includes(name) ? "token_revoked" : "granted");
      }
    };
    await expectStopped(t.other, []);
    await revoke(t.api, tokens);
    await expect.poll(() => t.other.check(acted), { timeout: 20_000 }).toBe("token_revoked");
    await expectStopped(t.other, stopped.split(" "));
    await t.onNewReplica((fresh) => expectStopped(fresh, stopped.split(" ")));
    expect(await outcome(t.issue(acted))).toBe("token_revoked");
  },
);

test("the other form of an ECDSA signature is revoked too", async () => {
  const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const ec = await newSigner("ES256");
  const t = await newTenant({ tokens: { algorithm: "ES256" } }, ec.provider());
  const idp = await ec.sign(ada);
  for (const token of [await t.issue(idp), idp]) {
    const [header, claims, signature] = token.split(".");
    const hex = Buffer.from(signature, "base64url").toString("hex");
    const s = (order - BigInt(`0x${hex.slice(64)}`)).toString(16).padStart(64, "0");
    const twin = `${header}.${claims}.${Buffer.from(hex.slice(0, 64) + s, "hex").toString("base64url")}`;
    expect(await t.check(twin)).toBe("valid");
    await t.api.revokeToken(byToken(token));
    expect(await t.check(twin)).toBe("token_revoked");
  }
});

test("a revoked subject signs in again, and a client's namesake does not revive its tokens", async () => {
  const t = await newTenant();
  const create = async () =>
    (await t.grant("app", (await t.api.createClient({ clientId: "app" })).secret)).access_token;
  const old = await create();
  await t.api.revokeClient({ clientId: "app" });
  await t.api.revokeSubject({ subject: ada.sub });
  moveClock(2);
  expect(await t.check(await create())).toBe("valid");
  expect(await t.check(old)).toBe("token_revoked");
  expect(await t.check(await t.issue())).toBe("valid");
  expect(await t.check(await signer.sign({ ...ada, iat: undefined }))).toBe("token_revoked");
});

test("a revocation is kept while a token could need it, and then forgotten", async () => {
  const t = await newTenant({ tokens: { ttl_seconds: 86_400 } });
  const idp = await signer.sign(ada);
  const issued = await t.issue(idp);
  await t.api.createClient({ clientId: "app" });
  await t.api.revokeToken(byToken(idp));
  await t.api.revokeClient({ clientId: "app" });
  await t.api.revokeSubject({ subject: "bob" });
  const { store, replica } = t.server.core;
  const { revocations } = (await replica.tenant(t.id, 0)).snapshot;
  const keptAfter = async (seconds) => {
    moveClock(seconds);
    revocations.forgetExpired(Date.now());
    await pruneRevocations(store.db, new Date());
    const rows = await query(
      t.server.databaseUrl,
      "select kind from revocations where tenant = $1 order by 1",
      [t.id],
    );
    expect(revocations.size).toBe(rows.length);
    return rows.map(({ kind }) => kind);
  };
  expect(await keptAfter(86_000)).toEqual(["client", "subject", "token"]);
  expect(await t.check(issued)).toBe("token_revoked");
  expect(await keptAfter(2 * 86_400)).toEqual(["subject"]);
});

test("an issued token with no lineage is refused", async () => {
  const t = await newTenant();
  const claims = decodeJwt(await t.issue());
  const { signers, replica } = t.server.core;
  const token = await signAccessToken(await signers.keyOf(await replica.tenant(t.id, 0)), {
    ...claims,
    verdict: { ...claims.verdict, from: undefined },
  });
  expect(await outcome(t.issue(token))).toBe("missing_claim");
});

test("a token from the very moment of a revocation counts as older", async () => {
  const t = await newTenant();
  moveClock();
  const create = () => t.api.createClient({ clientId: "app" });
  const tokens = [
    await signer.sign(ada),
    (await t.grant("app", (await create()).secret)).access_token,
  ];
  await t.api.revokeSubject({ subject: ada.sub });
  await t.api.revokeClient({ clientId: "app" });
  await create();
  for (const token of tokens) {
    expect(await t.check(token)).toBe("token_revoked");
  }
});
