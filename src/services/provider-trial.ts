import type { Provider as ProviderConfig } from "../../gen/verdict/v1/config_pb.js";
import { withHint } from "../authn/error-hints.js";
import { claimsShownBy, parseJws } from "../authn/jwt/jws.js";
import type { TestResult } from "../authn/providers/descriptor.js";
import { type Provider, Providers } from "../authn/providers/providers.js";
import { claimDefaultsOf, descriptorOf } from "../authn/providers/table.js";
import type { VerifierContext } from "../authn/verifier.js";
import { ClaimMapping } from "../identity/claim-mapping.js";
import { messageOf } from "../platform/errors.js";
import { Metrics } from "../platform/metrics.js";
import { Refusal } from "../platform/refusal.js";
import { quote } from "../platform/text.js";

/** One stage of the provider test, and how it went. */
export interface TrialStep extends TestResult {
  stage: "settings" | "connection" | "token";
}

const skipped = (detail: string): TestResult => ({ outcome: "skipped", detail });
const failed = (detail: string): TestResult => ({ outcome: "failed", detail });

/**
 * Tests a provider whose configuration is valid: its connection, and then a sample token. It uses a
 * verifier and metrics of its own, which no decision ever sees.
 */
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
    const connection = await descriptorOf(config)
      .testConnection(config, provider.verifier)
      .catch((error) => failed(`The provider cannot be used: ${messageOf(error)}.`));
    const steps: TrialStep[] = [{ stage: "connection", ...connection }];
    if (connection.outcome !== "failed") {
      steps.push({ stage: "token", ...(await verify(providers, provider, token)) });
    }
    return steps;
  } finally {
    providers.close();
  }
}

async function verify(
  providers: Providers,
  { name, config, verifier }: Provider,
  raw: string,
): Promise<TestResult> {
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
  // A verifier need not check the issuer, since routing does.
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
  const assertion = new ClaimMapping(name, config, claimDefaultsOf(config)).read(verified.claims);
  if (assertion instanceof Refusal) {
    return refuse(assertion);
  }
  if (assertion.unreadable) {
    return refuse(assertion.unreadable);
  }
  return {
    outcome: "passed",
    detail:
      `The token is genuine, and names ${quote(assertion.subject)} ` +
      `with the groups ${quote(assertion.groups ?? [])}.`,
  };
}
