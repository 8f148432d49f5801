// Tokens are made with jose, so that Verdict's own verifier is checked against another
// implementation.
import { randomUUID } from "node:crypto";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { newRsaKeyPair } from "./rsa-keys.js";

export const ISSUER = "https://login.example.com";
export const AUDIENCE = "api://cases";

export const nowSeconds = () => Math.floor(Date.now() / 1000);

/** A key pair that signs tokens. A claim or header given as `undefined` is left out. */
export async function newSigner(alg = "RS256", kid = randomUUID()) {
  const { publicKey, privateKey } = /^[RP]S/.test(alg)
    ? newRsaKeyPair()
    : await generateKeyPair(alg, { extractable: true });
  const jwk = { ...(await exportJWK(publicKey)), kid };
  return {
    jwk,
    privateKey,
    /** The configuration of a provider that trusts this key. */
    provider: (more) => ({
      type: "jwt",
      issuer: ISSUER,
      audiences: [AUDIENCE],
      algorithms: [alg],
      jwks: { keys: [jwk] },
      ...more,
    }),
    sign: (claims, header) =>
      new SignJWT({
        iss: ISSUER,
        aud: AUDIENCE,
        iat: nowSeconds(),
        exp: nowSeconds() + 600,
        ...claims,
      })
        .setProtectedHeader({ alg, kid, ...header })
        .sign(privateKey),
  };
}
