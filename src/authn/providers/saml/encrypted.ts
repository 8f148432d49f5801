import { createRequire } from "node:module";
import { ASSERTION, attribute, children, parseXml } from "./xml.js";

/** AES under RSA-OAEP. RSA 1.5 and Triple DES are broken. */
const ALGORITHM = /#(aes(128|256)-(cbc|gcm)|rsa-oaep(-mgf1p)?)$/;

type Decrypt = (
  xml: string,
  options: object,
  done: (error: Error | null, xml: string) => void,
) => void;

export const isEncrypted = (response: Element): boolean =>
  children(response, ASSERTION, "EncryptedAssertion").length > 0;

/**
 * The assertion, when the IdP signed it or the response around it. Anyone can encrypt to us, so that proves nothing.
 * node-saml checks the signatures but does not decrypt, because it cannot read most OAEP digests.
 */
export async function openEncrypted(
  xml: string,
  certificates: string[],
  key: string,
): Promise<string | undefined> {
  const { getVerifiedXml } = await import("@node-saml/node-saml/lib/xml.js");
  const pems = certificates.map(
    (each) =>
      `-----BEGIN CERTIFICATE-----\n${each.replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`,
  );
  const signedPart = (text: string) => getVerifiedXml(text, parseXml(text), pems) ?? undefined;

  const signedResponse = signedPart(xml);
  const response = parseXml(signedResponse ?? xml);
  const [encrypted, another] = children(response, ASSERTION, "EncryptedAssertion");
  if (response.localName !== "Response" || !encrypted || another) {
    return undefined;
  }
  if (children(response, ASSERTION, "Assertion").length > 0) {
    return undefined;
  }

  const decrypted = await decrypt(encrypted, key);
  const assertion = signedResponse ? decrypted : signedPart(decrypted);
  return assertion && parseXml(assertion).localName === "Assertion" ? assertion : undefined;
}

function decrypt(encrypted: Element, key: string): Promise<string> {
  const methods = Array.from(encrypted.getElementsByTagNameNS("*", "EncryptionMethod"));
  if (!methods.every((method) => ALGORITHM.test(attribute(method, "Algorithm")))) {
    throw new Error("the encryption is of a kind that is not accepted");
  }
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
