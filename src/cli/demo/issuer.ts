import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { generateSigningKey, signAccessToken } from "../../authn/issued-tokens/signing-key.js";

/** The people whom the demo's issuer signs in, by login name. */
export const PEOPLE = new Map([
  ["sam", { name: "Sam Submitter", groups: ["case-submitters"] }],
  ["rita", { name: "Rita Reviewer", groups: ["case-reviewers"] }],
  ["ada", { name: "Ada Admin", groups: [] }],
  ["nick", { name: "Nick Nobody", groups: [] }],
]);

/**
 * A stand-in for an identity provider, on loopback. `GET /token/NAME` signs that person in with no
 * password.
 */
export async function startDemoIssuer(): Promise<{ url: string; close(): void }> {
  const key = await generateSigningKey("RS256");
  const server = createServer(async (request, response) => {
    const login = request.url?.replace(/^\/token\//, "") ?? "";
    const person = PEOPLE.get(login);
    if (person) {
      const email = `${login}@example.com`;
      const iat = Math.floor(Date.now() / 1000);
      response.end(
        await signAccessToken(key, {
          iss: url,
          aud: "api://cases",
          sub: email,
          email,
          iat,
          exp: iat + 3600,
          ...person,
        }),
      );
    } else if (request.url === "/.well-known/openid-configuration") {
      response.end(JSON.stringify({ issuer: url, jwks_uri: `${url}/keys` }));
    } else if (request.url === "/keys") {
      response.end(JSON.stringify({ keys: [key.jwk] }));
    } else {
      response
        .writeHead(404)
        .end(`Ask for /token/NAME, with one of: ${[...PEOPLE.keys()].join(", ")}.\n`);
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, close: () => server.close().closeAllConnections() };
}
