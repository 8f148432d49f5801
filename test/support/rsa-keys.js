// Quick RSA keys for tests. OpenSSL spends a tenth of a second or more on finding the primes of a
// key, and a run needs hundreds of keys. Any two primes make a valid key of their own, so a few
// dozen primes are enough. Keys that share a prime are easy to break: these must protect nothing.
import { createPrivateKey, createPublicKey, generatePrimeSync } from "node:crypto";

const EXPONENT = 65537n;
const PRIME_BITS = 1024;

const unusedPairs = [];
const primes = [];

/** A 2048-bit key pair that differs from every other that this function has returned. */
export function newRsaKeyPair() {
  while (unusedPairs.length === 0) {
    addPrime();
  }
  const [p, q] = unusedPairs.pop();
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const numbers = {
    n: p * q,
    e: EXPONENT,
    d,
    p,
    q,
    dp: d % (p - 1n),
    dq: d % (q - 1n),
    qi: inverse(q, p),
  };
  const jwk = { kty: "RSA" };
  for (const [name, value] of Object.entries(numbers)) {
    jwk[name] = base64url(value);
  }
  const privateKey = createPrivateKey({ key: jwk, format: "jwk" });
  return { privateKey, publicKey: createPublicKey(privateKey) };
}

function addPrime() {
  const prime = generatePrimeSync(PRIME_BITS, { bigint: true });
  // With the top two bits of both primes set, their product has all of its 2048 bits.
  const isLarge = prime >> BigInt(PRIME_BITS - 2) === 3n;
  if (isLarge && (prime - 1n) % EXPONENT !== 0n) {
    unusedPairs.push(...primes.map((other) => [prime, other]));
    primes.push(prime);
  }
}

/** The modular inverse, by the extended Euclidean algorithm. */
function inverse(value, modulus) {
  let [remainder, nextRemainder] = [modulus, value];
  let [factor, nextFactor] = [0n, 1n];
  while (nextRemainder !== 0n) {
    const quotient = remainder / nextRemainder;
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

function base64url(number) {
  const hex = number.toString(16);
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, "hex").toString("base64url");
}
