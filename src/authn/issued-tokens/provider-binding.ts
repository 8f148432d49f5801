import type { Provider } from "../../../gen/verdict/v1/config_pb.js";
import type { ClaimMapping } from "../../identity/claim-mapping.js";
import { realmOf } from "../../identity/provider-defaults.js";
import { sha256 } from "../../platform/digest.js";
import { readIdpMetadata } from "../providers/saml/metadata.js";

const DIGEST_LENGTH = 12;

/** Who a provider is, apart from its name. When this changes, the name no longer speaks for the same people. */
export function providerIdentityOf(config: Provider): string {
  const { issuer, tenantId, signer, url, ldap, saml } = config;
  const origin =
    issuer || tenantId || entityIdIn(saml?.metadata) || saml?.metadataUrl || url || ldap?.url;
  return JSON.stringify([realmOf(config), origin, signer]);
}

/** Metadata that cannot be read stands for itself, so that it does not block the change which would mend it. */
function entityIdIn(metadata = ""): string {
  try {
    return metadata && readIdpMetadata(metadata, "").entityId;
  } catch {
    return metadata;
  }
}

const digests = new WeakMap<ClaimMapping, { provider: string; reading: string }>();

/** Digests for an issued token to keep: of who its provider was, and of how the provider's claims were read. */
export function bindingDigestsOf(mapping: ClaimMapping): { provider: string; reading: string } {
  let known = digests.get(mapping);
  if (!known) {
    const { subject, groups, email, name, subTenant, kind } = mapping.names;
    const reading = JSON.stringify([
      subject,
      groups,
      email,
      name,
      subTenant,
      kind,
      mapping.config.serviceKinds,
    ]);
    known = {
      provider: sha256(providerIdentityOf(mapping.config)).slice(0, DIGEST_LENGTH),
      reading: sha256(reading).slice(0, DIGEST_LENGTH),
    };
    digests.set(mapping, known);
  }
  return known;
}
