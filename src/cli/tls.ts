import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { invalidArgument, messageOf } from "../platform/errors.js";

/**
 * Reads the certificate and its key, and tries them at once: OpenSSL's own errors name neither flag
 * nor file.
 */
export function readTls(
  certFile?: string,
  keyFile?: string,
): { cert: Buffer; key: Buffer } | undefined {
  if (!certFile && !keyFile) {
    return undefined;
  }
  if (!certFile || !keyFile) {
    throw invalidArgument("--tls-cert and --tls-key go together.");
  }
  const cert = readPem("--tls-cert", certFile, "a PEM certificate chain", (cert) =>
    createSecureContext({ cert }),
  );
  const key = readPem("--tls-key", keyFile, "the certificate's PEM key", (key) =>
    createSecureContext({ cert, key }),
  );
  return { cert, key };
}

function readPem(
  flag: string,
  file: string,
  expected: string,
  use: (pem: Buffer) => unknown,
): Buffer {
  try {
    const pem = readFileSync(file);
    use(pem);
    return pem;
  } catch (error) {
    throw invalidArgument(
      `${flag} ${file} cannot be read as ${expected}: ${messageOf(error)}`,
      error,
    );
  }
}
