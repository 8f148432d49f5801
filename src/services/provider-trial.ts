import type { Provider as ProviderConfig } from "../../gen/verdict/v1/config_pb.js";
import { withHint } from "../authn/error-hints.js";
import { Discovery } from "../authn/jwt/discovery.js";
import { claimsShownBy, parseJws } from "../authn/jwt/jws.js";
import { importJwk } from "../authn/jwt/key-set.js";
import { send } from "../authn/outbound.js";
import type { OpenIdVerifier } from "../authn/providers/jwt-verifier.js";
import { withLdap } from "../authn/providers/ldap/connection.js";
import { type Provider, Providers } from "../authn/providers/providers.js";
import { readIdpMetadata } from "../authn/providers/saml/metadata.js";
import { outboundOf, type VerifierContext } from "../authn/verifier.js";
import { ClaimMapping } from "../identity/claim-mapping.js";
import { messageOf } from "../platform/errors.js";
import { Metrics } from "../platform/metrics.js";
import { Refusal } from "../platform/refusal.js";
import { quote } from "../platform/text.js";

export interface TrialStep {
  stage: "settings" | "connection" | "token";
  outcome: "passed" | "skipped" | "failed";
  detail: string;
}

type Finding = Omit<TrialStep, "stage">;

const passed = (detail: string): Finding => ({ outcome: "passed", detail });
const skipped = (detail: string): Finding => ({ outcome: "skipped", detail });
const failed = (detail: string): Finding => ({ outcome: "failed", detail });

/** Tries a checked provider with a verifier and metrics of its own, which no decision ever sees. */
export async function tryProvider(
  config: ProviderConfig,
  context: Omit<VerifierContext, "metrics">,
  token: string,
): Promise<TrialStep[]> {
  const providers = new Providers(
    { [context.provider]: { ...config, disabled: false } },
    { ...context, metrics: new Metrics() },
  );
  try {
    const provider = providers.get(context.provider) as Provider;
    const connection = await reach(provider).catch((error) =>
      failed(`The provider cannot be used: ${messageOf(error)}.`),
    );
    const steps: TrialStep[] = [{ stage: "connection", ...connection }];
    if (connection.outcome !== "failed") {
      steps.push({ stage: "token", ...(await verify(providers, provider, token)) });
    }
    return steps;
  } finally {
    providers.close();
  }
}

async function reach({ config, verifier }: Provider): Promise<Finding> {
  const { ldap, saml } = config;
  if (ldap) {
    await withLdap(ldap, (client) =>
      client.search(ldap.baseDn, { scope: "base", attributes: ["1.1"] }),
    );
    return passed(`The server accepts the search account, and has ${quote(ldap.baseDn)}.`);
  }
  if (saml) {
    const reply = saml.metadataUrl
      ? await send(saml.metadataUrl, outboundOf(config), { headers: { accept: "*/*" } })
      : undefined;
    if (reply && reply.status !== 200) {
      return failed(`The metadata's address answered HTTP ${reply.status}.`);
    }
    const { entityId, validUntil } = readIdpMetadata(reply?.body ?? saml.metadata, config.issuer);
    return validUntil < Date.now()
      ? failed("The metadata has expired.")
      : passed(`The metadata describes ${quote(entityId)}.`);
  }
  if (["oidc", "entra_id", "jwt"].includes(config.type)) {
    if (config.secret || config.jwks) {
      return skipped("The keys are in the settings, so there is nothing to fetch.");
    }
    const { discovery } = verifier as OpenIdVerifier;
    const url = config.jwksUri || (await discovery.endpoint("jwks_uri"));
    const { keys } = await discovery.fetch(url);
    const usable = Array.isArray(keys) ? keys.filter((key) => importJwk(key)).length : 0;
    if (usable === 0) {
      return failed(`${quote(url)} has no key that can verify a signature.`);
    }
    return passed(`${quote(url)} has ${usable} signing ${usable === 1 ? "key" : "keys"}.`);
  }
  if (config.url || config.type === "alb") {
    return skipped("This provider can only be asked about a token.");
  }
  const endpoint = await new Discovery(config, outboundOf(config)).endpoint(
    `${config.type}_endpoint`,
  );
  return passed(`The metadata names the endpoint ${quote(endpoint)}.`);
}

async function verify(
  providers: Providers,
  { name, config, verifier }: Provider,
  raw: string,
): Promise<Finding> {
  if (!verifier.verify) {
    return skipped("This type of provider takes no tokens.");
  }
  if (!raw) {
    return skipped("Give a sample token to check its signature, audience and claims.");
  }
  const jws = parseJws(raw);
  const opaque = jws instanceof Refusal;
  const refuse = (refusal: Refusal) =>
    failed(`${refusal.reason}: ${withHint(refusal, jws).message}`);
  if (opaque && !providers.takesOpaqueTokens) {
    return refuse(jws);
  }
  const signer = !opaque && typeof jws.header.signer === "string" ? jws.header.signer : undefined;
  // A verifier leaves the issuer to routing.
  const routed = providers.route(
    { claims: opaque ? (claimsShownBy(raw) ?? {}) : jws.claims, signer },
    name,
  );
  if (routed instanceof Refusal) {
    return refuse(routed);
  }
  const verified = await verifier.verify({ raw, jws, isListed: () => false });
  if (verified instanceof Refusal) {
    return refuse(verified);
  }
  const assertion = new ClaimMapping(name, config).read(verified.claims);
  if (assertion instanceof Refusal) {
    return refuse(assertion);
  }
  if (assertion.unreadable) {
    return refuse(assertion.unreadable);
  }
  return passed(
    `The token is genuine, and names ${quote(assertion.subject)} with the groups ${quote(assertion.groups ?? [])}.`,
  );
}
