// An OpenID provider on loopback that does what a test tells it to.
import { once } from "node:events";
import { createServer } from "node:http";
import { AUDIENCE } from "./tokens.js";

export const DISCOVERY = "/.well-known/openid-configuration";

/**
 * Set `keys` to rotate, `down` to answer 503, and `replies[path]` to a function that answers in the
 * IdP's place.
 */
export async function startIdp(...signers) {
  const server = createServer(({ url }, response) => {
    idp.requests.push(url);
    const usual = {
      [DISCOVERY]: { issuer, jwks_uri: `${issuer}/keys` },
      "/keys": { keys: idp.keys },
    }[url];
    if (idp.down) {
      response.writeHead(503).end();
    } else if (idp.replies[url]) {
      idp.replies[url](response);
    } else {
      response.writeHead(usual ? 200 : 404).end(JSON.stringify(usual));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const idp = {
    issuer,
    keys: signers.map((signer) => signer.jwk),
    down: false,
    replies: {},
    requests: [],
    count: (path) => idp.requests.filter((url) => url === path).length,
    provider: (more) => ({ type: "oidc", issuer, audiences: [AUDIENCE], ...more }),
    close: () => server.close().closeAllConnections(),
  };
  return idp;
}
