import { sign, verify } from "node:crypto";
import { expect, test } from "vitest";
import { newRsaKeyPair } from "./rsa-keys.js";

test("each quick key has 2048 bits, and verifies its own signatures and no other's", () => {
  const pairs = Array.from({ length: 12 }, newRsaKeyPair);
  const data = Buffer.from("data");
  for (const pair of pairs) {
    const signature = sign("sha256", data, pair.privateKey);
    const verifiers = pairs.filter(({ publicKey }) => verify("sha256", data, publicKey, signature));
    expect(pair.publicKey.asymmetricKeyDetails.modulusLength).toBe(2048);
    expect(verifiers).toHaveLength(1);
    expect(verifiers[0]).toBe(pair);
  }
});
