// Runs before each file of `npm test`. Files share a process, so it also cleans up after each one.
import crypto from "node:crypto";
import { syncBuiltinESMExports } from "node:module";
import { isDeepStrictEqual, promisify } from "node:util";
import { afterAll, vi } from "vitest";
import { killSpawned } from "./process.js";
import { newRsaKeyPair } from "./rsa-keys.js";

/**
 * Gives quick keys to the servers inside this process, which make an RSA key for each tenant that
 * issues a token. Any other kind or size of key, and every spawned server, still goes to OpenSSL.
 */
function useQuickSigningKeys() {
  const { generateKeyPair } = crypto;
  const generate = promisify(generateKeyPair);
  const quick = (...given) => generateKeyPair(...given);
  quick[promisify.custom] = async (...given) =>
    isDeepStrictEqual(given, ["rsa", { modulusLength: 2048 }])
      ? newRsaKeyPair()
      : generate(...given);
  crypto.generateKeyPair = Object.assign(quick, { isQuick: true });
  syncBuiltinESMExports();
}

if (!crypto.generateKeyPair.isQuick) {
  useQuickSigningKeys();
}

// Hooks run in reverse order, so this one runs after the file's own. Vitest itself restores spies.
afterAll(async () => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  await killSpawned();
});
