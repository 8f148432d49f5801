// A certified OpenID provider, on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import { AUDIENCE } from "./tokens.js";

const SECRET = "a-client-secret-for-the-test-provider";

/** `accounts` maps each client id, which becomes the token's subject, to its further claims. */
export async function startOidcProvider(accounts) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const { privateKey } = await generateKeyPair("RS256", { extractable: true });
  const provider = new Provider(issuer, {
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: [SECRET] },
    clients: Object.keys(accounts).map((id) => ({
      client_id: id,
      client_secret: SECRET,
      token_endpoint_auth_method: "client_secret_post",
      grant_types: ["client_credentials"],
      redirect_uris: [],
      response_types: [],
    })),
    ttl: { ClientCredentials: 600 },
    extraTokenClaims: (_, token) => accounts[token.clientId],
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, audience) => ({ audience, scope: "", accessTokenFormat: "jwt" }),
      },
    },
  });
  server.on("request", provider.callback());
  return {
    issuer,
    async token(id, resource = AUDIENCE) {
      const form = {
        grant_type: "client_credentials",
        client_id: id,
        client_secret: SECRET,
        resource,
      };
      const response = await fetch(`${issuer}/token`, {
        method: "POST",
        body: new URLSearchParams(form),
      });
      if (!response.ok) {
        throw new Error(await response.text());
      }
      return (await response.json()).access_token;
    },
    close: () => server.close().closeAllConnections(),
  };
}
