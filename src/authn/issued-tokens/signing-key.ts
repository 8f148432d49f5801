import { createPrivateKey, generateKeyPair, type KeyObject } from "node:crypto";
import { promisify } from "node:util";
import type { JsonObject } from "@bufbuild/protobuf";
import { calculateJwkThumbprint } from "jose/jwk/thumbprint";
import type { SecretBox } from "../../store/secret-box.js";
import type { SigningKeyRow } from "../../store/signing-keys.js";
import { createSignature } from "../jwt/algorithms.js";

/** A key that is ready to sign with. */
export interface SigningKey {
  kid: string;
  algorithm: string;
  privateKey: KeyObject;
}

const generate = promisify(generateKeyPair);
const sealContext = (tenant: string, kid: string) => `signing-key/${tenant}/${kid}`;

/**
 * Makes an ES256 or RS256 key pair. Its `kid` is the RFC 7638 thumbprint of `jwk`, its public half.
 */
export async function generateSigningKey(
  algorithm: string,
): Promise<SigningKey & { jwk: JsonObject }> {
  const { publicKey, privateKey } =
    algorithm === "ES256"
      ? await generate("ec", { namedCurve: "P-256" })
      : await generate("rsa", { modulusLength: 2048 });
  const jwk = publicKey.export({ format: "jwk" });
  const kid = await calculateJwkThumbprint(jwk);
  return {
    kid,
    algorithm,
    privateKey,
    jwk: { ...(jwk as JsonObject), kid, alg: algorithm, use: "sig" },
  };
}

/** Encrypts a private key for storage, bound to its tenant and its `kid`. */
export function sealPrivateKey(
  box: SecretBox,
  tenant: string,
  { kid, privateKey }: SigningKey,
): string {
  return box.seal(
    privateKey.export({ format: "pem", type: "pkcs8" }).toString(),
    sealContext(tenant, kid),
  );
}

/** Decrypts a stored key. */
export function openSigningKey(
  box: SecretBox,
  { tenant, kid, algorithm, sealed_private_key }: SigningKeyRow,
): SigningKey {
  return {
    kid,
    algorithm,
    privateKey: createPrivateKey(box.open(sealed_private_key, sealContext(tenant, kid))),
  };
}

const encode = (value: object) => Buffer.from(JSON.stringify(value)).toString("base64url");

/** Signs the claims as an RFC 9068 access token. */
export async function signAccessToken(
  { kid, algorithm, privateKey }: SigningKey,
  claims: object,
): Promise<string> {
  const signed = `${encode({ alg: algorithm, typ: "at+jwt", kid })}.${encode(claims)}`;
  const signature = await createSignature(algorithm, privateKey, signed);
  return `${signed}.${signature.toString("base64url")}`;
}
