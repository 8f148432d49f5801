import { upstreamFailure } from "../../../platform/errors.js";
import { quote } from "../../../platform/text.js";
import { attribute, children, METADATA, parseXml, SIGNATURE, textOf, timesIn } from "./xml.js";

const REDIRECT = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";

/** What Verdict needs from an identity provider's (IdP's) metadata. */
export interface IdpMetadata {
  entityId: string;
  signOnUrl: string;
  /** The signing certificates, in base64. During a rollover there are several. */
  certificates: string[];
  /** Milliseconds since the epoch, or NaN when the metadata gives a time that cannot be read. */
  validUntil: number;
}

/**
 * Reads an IdP's metadata, and throws when it cannot be used. `entityId` picks the IdP when the
 * document describes several.
 */
export function readIdpMetadata(xml: string, entityId: string): IdpMetadata {
  const root = parseXml(xml);
  const entities =
    root.localName === "EntityDescriptor" ? [root] : children(root, METADATA, "EntityDescriptor");
  const [entity, another] = entities.filter(
    (each) =>
      children(each, METADATA, "IDPSSODescriptor").length > 0 &&
      [attribute(each, "entityID"), ""].includes(entityId),
  );
  if (!entity) {
    throw upstreamFailure(
      `the metadata describes no identity provider${entityId && ` called ${quote(entityId)}`}`,
    );
  }
  if (another) {
    throw upstreamFailure(
      "the metadata describes several identity providers; set issuer to pick one",
    );
  }

  const certificates = children(entity, METADATA, "IDPSSODescriptor", "KeyDescriptor")
    .filter((key) => attribute(key, "use") !== "encryption")
    .flatMap((key) => children(key, SIGNATURE, "KeyInfo", "X509Data", "X509Certificate"))
    .map((certificate) => textOf(certificate).replace(/\s/g, ""));
  if (certificates.length === 0) {
    throw upstreamFailure("the metadata has no signing certificate");
  }
  const services = children(entity, METADATA, "IDPSSODescriptor", "SingleSignOnService");
  const ends = timesIn(
    [root, entity, ...children(entity, METADATA, "IDPSSODescriptor")],
    "validUntil",
  );
  return {
    entityId: attribute(entity, "entityID"),
    signOnUrl: attribute(
      services.find((service) => attribute(service, "Binding") === REDIRECT),
      "Location",
    ),
    certificates,
    validUntil: Math.min(...ends),
  };
}
