// Stand-ins for the providers: two OpenID providers, two issuers with fixed keys, and a webhook.
// Each has `settings`, its part of a configuration, and `mint(claims)`, which gives a token.
import { randomUUID } from "node:crypto";
import { json } from "node:stream/consumers";
import { DISCOVERY, startIdp } from "../support/idp.js";
import { newSigner } from "../support/tokens.js";

const CLIENT_ID = "verdict";

const sendJson = (response, body, status = 200) =>
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));

async function startOpenIdProvider() {
  const signer = await newSigner("ES256");
  const idp = await startIdp(signer);
  const { issuer } = idp;
  idp.replies[DISCOVERY] = (response) =>
    sendJson(response, {
      issuer,
      jwks_uri: `${issuer}/keys`,
      authorization_endpoint: `${issuer}/authorize`,
      token_endpoint: `${issuer}/token`,
      response_types_supported: ["code"],
      id_token_signing_alg_values_supported: ["ES256"],
    });
  idp.replies["/keys"] = (response) => sendJson(response, { keys: idp.keys });
  const mint = (claims) => signer.sign({ iss: issuer, jti: randomUUID(), ...claims });
  return {
    settings: idp.provider({
      algorithms: ["ES256"],
      client_id: CLIENT_ID,
      claims: { sub_tenant: "org" },
    }),
    mint,
    /** Makes the token endpoint answer with an ID token that has these claims. */
    async expectSignOn(claims) {
      const idToken = await mint({ aud: CLIENT_ID, ...claims });
      idp.replies["/token"] = (response) =>
        sendJson(response, { token_type: "Bearer", access_token: "unused", id_token: idToken });
    },
    close: idp.close,
  };
}

async function fixedKeyIssuer(issuer) {
  const signer = await newSigner("ES256");
  return {
    settings: signer.provider({ issuer }),
    mint: (claims) => signer.sign({ iss: issuer, jti: randomUUID(), ...claims }),
  };
}

async function startWebhook() {
  const idp = await startIdp();
  const known = new Map();
  idp.replies["/verify"] = async (response) => {
    const claims = known.get((await json(response.req)).token);
    if (!claims) {
      return sendJson(response, { verified: false }, 401);
    }
    const { sub, ...others } = claims;
    return sendJson(response, { verified: true, external_id: sub, claims: others });
  };
  return {
    settings: { type: "webhook", url: `${idp.issuer}/verify` },
    mint(claims) {
      const token = randomUUID();
      known.set(token, claims);
      return token;
    },
    close: idp.close,
  };
}

export async function startIssuers() {
  const byName = {
    "corp-1": await startOpenIdProvider(),
    "corp-2": await startOpenIdProvider(),
    "legacy-1": await fixedKeyIssuer("https://one.example.com"),
    "legacy-2": await fixedKeyIssuer("https://two.example.com"),
    "hook-1": await startWebhook(),
  };
  return {
    ...byName,
    close() {
      for (const issuer of Object.values(byName)) {
        issuer.close?.();
      }
    },
  };
}
