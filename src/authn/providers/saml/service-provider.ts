import type { Provider, SamlSettings } from "../../../../gen/verdict/v1/config_pb.js";
import { claimNamesOf } from "../../../identity/provider-defaults.js";
import { messageOf, upstreamFailure } from "../../../platform/errors.js";
import { Refusal } from "../../../platform/refusal.js";
import { shorten } from "../../../platform/text.js";
import { send } from "../../outbound.js";
import { RemoteCalls } from "../../remote-calls.js";
import { clockSkewOf } from "../../validity.js";
import type { Verifier, VerifierContext } from "../../verifier.js";
import { readAssertion, type SamlAssertion } from "./assertion.js";
import { samlClaimDefaults } from "./attributes.js";
import { isEncrypted, openEncrypted } from "./encrypted.js";
import { type IdpMetadata, readIdpMetadata } from "./metadata.js";
import { parseXml } from "./xml.js";

const METADATA_TTL_MS = 3_600_000;
const REFETCH_INTERVAL_MS = 10_000;

type Metadata = IdpMetadata & { holds(now: number): boolean };

/** The IdP's metadata as an HTTP reply. Metadata that is in the configuration counts as a 200. */
export async function fetchMetadata(config: Provider): Promise<{ status: number; body: string }> {
  const { metadata, metadataUrl } = config.saml as SamlSettings;
  return metadataUrl
    ? send(metadataUrl, config, { headers: { accept: "*/*" } })
    : { status: 200, body: metadata };
}

/** Verdict as one IdP's service provider. `base` is the URL that the sign-on routes are under. */
export class SamlServiceProvider implements Verifier {
  readonly #settings: SamlSettings;
  readonly #calls: RemoteCalls<Metadata>;
  /** The metadata's key in the cache. Raising it has the metadata fetched again. */
  #generation = 0;
  #nextRefetchAt = 0;

  constructor(
    private readonly config: Provider,
    context: VerifierContext,
  ) {
    this.#settings = config.saml as SamlSettings;
    this.#calls = new RemoteCalls(context);
  }

  /** The address at the IdP that a browser is sent to, with the request in it. */
  async signOnUrl(base: string, requestId: string): Promise<string | Refusal> {
    const idp = await this.#idp();
    if (idp instanceof Refusal) {
      return idp;
    }
    if (!/^https?:\/\//.test(idp.signOnUrl)) {
      return new Refusal(
        "discovery_failed",
        "The IdP's metadata has no HTTP-Redirect sign-on service.",
      );
    }
    return (await this.#library(base, idp, requestId)).getAuthorizeUrlAsync("", undefined, {});
  }

  /** Verdict's own metadata, to give to the IdP. */
  async metadata(base: string): Promise<string> {
    const { generateServiceProviderMetadata } = await import("@node-saml/node-saml");
    const { decryptionKey, certificate } = this.#settings;
    const encryption = decryptionKey
      ? { decryptionPvk: decryptionKey, decryptionCert: certificate }
      : {};
    return generateServiceProviderMetadata({
      ...this.#names(base),
      identifierFormat: null,
      wantAssertionsSigned: true,
      ...encryption,
    });
  }

  /**
   * Verifies a response, and returns its assertion. The caller must still see that the assertion is
   * used once, and by the browser that asked for it.
   */
  async consume(base: string, response: string): Promise<SamlAssertion | Refusal> {
    if (/<!DOCTYPE/i.test(Buffer.from(response, "base64").toString())) {
      return new Refusal("token_malformed", "The response has a DOCTYPE.");
    }
    const result = await this.#verify(base, response);
    const maybeNewKey =
      result instanceof Refusal &&
      result.reason === "signature_invalid" &&
      this.#settings.metadataUrl;
    if (!maybeNewKey || Date.now() < this.#nextRefetchAt) {
      return result;
    }
    this.#nextRefetchAt = Date.now() + REFETCH_INTERVAL_MS;
    // The new metadata replaces the old only once it is fetched. Otherwise a stranger's bad
    // response would cost us good metadata while its server is down.
    if ((await this.#idp(this.#generation + 1)) instanceof Refusal) {
      return result;
    }
    this.#generation++;
    return this.#verify(base, response);
  }

  close(): void {}

  async #verify(base: string, response: string): Promise<SamlAssertion | Refusal> {
    const idp = await this.#idp();
    if (idp instanceof Refusal) {
      return idp;
    }
    const { SamlStatusError } = await import("@node-saml/node-saml");
    let xml: string | undefined;
    try {
      xml = await this.#signedAssertion(base, idp, response);
    } catch (error) {
      if (error instanceof SamlStatusError) {
        return new Refusal("credential_rejected", `${shorten(messageOf(error), 300)}.`);
      }
    }
    // Every fault of signature and decryption gets the same answer, because telling them apart
    // would be a padding oracle.
    if (!xml) {
      return new Refusal(
        "signature_invalid",
        "The response has no assertion that the IdP signed and that Verdict can read.",
      );
    }
    const { issuer: audience, callbackUrl: recipient } = this.#names(base);
    const expected = {
      issuer: idp.entityId,
      audience,
      recipient,
      skewSeconds: clockSkewOf(this.config),
      authnContext: this.#settings.authnContext,
      names: claimNamesOf(this.config, samlClaimDefaults(this.config)),
    };
    return readAssertion(xml, expected, Date.now());
  }

  async #signedAssertion(
    base: string,
    idp: IdpMetadata,
    response: string,
  ): Promise<string | undefined> {
    const text = Buffer.from(response, "base64").toString();
    if (isEncrypted(parseXml(text))) {
      return openEncrypted(text, idp.certificates, this.#settings.decryptionKey);
    }
    const { profile } = await (await this.#library(base, idp)).validatePostResponseAsync({
      SAMLResponse: response,
    });
    return profile?.getAssertionXml?.();
  }

  #names(base: string) {
    return {
      issuer: this.#settings.entityId || `${base}/saml/metadata`,
      callbackUrl: `${base}/saml/acs`,
    };
  }

  /**
   * Sets up node-saml, which builds requests and verifies signatures. Its other checks are off,
   * because `readAssertion` makes them all and gives reasons.
   */
  async #library(base: string, idp: IdpMetadata, requestId = "") {
    const { SAML } = await import("@node-saml/node-saml");
    const { authnContext } = this.#settings;
    return new SAML({
      ...this.#names(base),
      entryPoint: idp.signOnUrl || undefined,
      idpCert: idp.certificates,
      generateUniqueId: () => requestId,
      identifierFormat: null,
      // The library's default asks for a password, which turns away people who sign in with a
      // passkey or Kerberos.
      disableRequestedAuthnContext: authnContext.length === 0,
      authnContext,
      // A signature on the response or on the assertion will do. With neither, the library refuses.
      wantAuthnResponseSigned: false,
      wantAssertionsSigned: false,
      audience: false,
      acceptedClockSkewMs: -1,
    });
  }

  #idp(generation = this.#generation) {
    return this.#calls.run(String(generation), async () => {
      const { status, body } = await fetchMetadata(this.config);
      if (status !== 200) {
        throw upstreamFailure(`its metadata URL answered HTTP ${status}`);
      }
      const idp = readIdpMetadata(body, this.config.issuer);
      if (Number.isNaN(idp.validUntil)) {
        throw upstreamFailure("the validUntil of its metadata cannot be read");
      }
      if (Date.now() >= idp.validUntil) {
        throw upstreamFailure("its metadata has expired");
      }
      const until = Math.min(idp.validUntil, Date.now() + METADATA_TTL_MS);
      return { ...idp, holds: (now) => now < until };
    });
  }
}
