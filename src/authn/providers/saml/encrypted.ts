import { createRequire } from "node:module";
import { invalidArgument } from "../../../platform/errors.js";
import { ASSERTION, attribute, children, parseXml } from "./xml.js";

/** The accepted algorithms: AES, with its key under RSA-OAEP. RSA 1.5 and Triple DES are broken. */
const ALGORITHM = /#(aes(128|256)-(cbc|gcm)|rsa-oaep(-mgf1p)?)$/;

type Decrypt = (
  xml: string,
  options: object,
  done: (error: Error | null, xml: string) => void,
) => void;

/** Whether the response holds an encrypted assertion. */
export const isEncrypted = (response: Element): boolean =>
  children(response, ASSERTION, "EncryptedAssertion").length > 0;

/**
 * Decrypts a response's assertion, and returns it if the IdP signed it or the response around it.
 * Encryption alone proves nothing, since anyone can encrypt to our public key. node-saml is not
 * used here, because it cannot decrypt with most OAEP digests and checks no signature without that.
 */
export async function openEncrypted(
  xml: string,
  certificates: string[],
  key: string,
): Promise<string | undefined> {
  const { signedRoot } = await import("./signature.js");
  const signedResponse = signedRoot(xml, certificates);
  const response = parseXml(signedResponse ?? xml);
  const [encrypted, another] = children(response, ASSERTION, "EncryptedAssertion");
  if (response.localName !== "Response" || !encrypted || another) {
    return undefined;
  }
  if (children(response, ASSERTION, "Assertion").length > 0) {
    return undefined;
  }

  const decrypted = await decrypt(encrypted, key);
  const assertion = signedResponse ? decrypted : signedRoot(decrypted, certificates);
  return assertion && parseXml(assertion).localName === "Assertion" ? assertion : undefined;
}

function decrypt(encrypted: Element, key: string): Promise<string> {
  const methods = Array.from(encrypted.getElementsByTagNameNS("*", "EncryptionMethod"));
  if (!methods.every((method) => ALGORITHM.test(attribute(method, "Algorithm")))) {
    throw invalidArgument("the encryption is of a kind that is not accepted");
  }
  // The package has no type declarations.
  const library: { decrypt: Decrypt } = createRequire(import.meta.url)("xml-encryption");
  // The library counts CBC as insecure, and many IdPs send nothing else.
  const options = {
    key,
    disallowDecryptionWithInsecureAlgorithm: false,
    warnInsecureAlgorithm: false,
  };
  return new Promise((resolve, reject) => {
    library.decrypt(encrypted.toString(), options, (error, text) =>
      error ? reject(error) : resolve(text),
    );
  });
}
