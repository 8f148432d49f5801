import { equals, type JsonObject } from "@bufbuild/protobuf";
import {
  type Provider as ProviderConfig,
  ProviderSchema,
} from "../../../gen/verdict/v1/config_pb.js";
import { ensure, NONE } from "../../platform/collections.js";
import { Refusal } from "../../platform/refusal.js";
import { quote } from "../../platform/text.js";
import type { Verifier, VerifierContext } from "../verifier.js";
import { audiencesIn } from "./jwt-verifier.js";
import { descriptorOf, issuersOf, signsOn } from "./table.js";

/** An enabled provider, with its running verifier. */
export interface Provider {
  name: string;
  config: ProviderConfig;
  verifier: Verifier;
}

/** What a token says about where it is from, for routing. None of it is verified. */
export interface TokenOrigin {
  /** Empty for an opaque token. */
  claims: JsonObject;
  /** A load balancer's ARN. */
  signer?: string;
}

const unknown = (message: string) => new Refusal("issuer_unknown", message);
const namesOf = (providers: readonly Provider[]) => quote(providers.map(({ name }) => name).sort());

/** A tenant's enabled providers, and which one a credential belongs to. */
export class Providers {
  readonly #byName = new Map<string, Provider>();
  readonly #byIssuer = new Map<string, Provider[]>();
  readonly #disabledIssuers = new Map<string, string>();
  /** The providers that are asked about tokens with no known issuer. */
  readonly #remote: Provider[];
  readonly loadBalancers: Provider[];
  readonly forPasswords: Provider[];
  readonly forSignOn: Provider[];

  /**
   * A provider that is unchanged since `previous` keeps its verifier, and with it its keys and its
   * cached tokens.
   */
  constructor(
    configs: Record<string, ProviderConfig>,
    context: Omit<VerifierContext, "provider">,
    previous?: Providers,
  ) {
    for (const [name, config] of Object.entries(configs).sort(([a], [b]) => (a < b ? -1 : 1))) {
      if (config.disabled) {
        for (const issuer of issuersOf(config)) {
          this.#disabledIssuers.set(issuer, name);
        }
        continue;
      }
      const old = previous?.get(name);
      const provider =
        old && equals(ProviderSchema, old.config, config)
          ? old
          : {
              name,
              config,
              verifier: descriptorOf(config).createVerifier(config, { ...context, provider: name }),
            };
      this.#byName.set(name, provider);
      for (const issuer of issuersOf(config)) {
        ensure(this.#byIssuer, issuer, () => []).push(provider);
      }
    }
    const all = [...this.#byName.values()];
    this.#remote = all.filter(({ config }) => descriptorOf(config).takesOpaqueTokens);
    this.loadBalancers = all.filter(({ config }) => descriptorOf(config).routedBy === "signer");
    this.forPasswords = all.filter(({ verifier }) => verifier.verifyPassword);
    this.forSignOn = all.filter(({ config }) => signsOn(config));
  }

  get size(): number {
    return this.#byName.size;
  }

  get takesOpaqueTokens(): boolean {
    return this.#remote.length > 0;
  }

  get(name: string): Provider | undefined {
    return this.#byName.get(name);
  }

  /** Whether any provider has the issuer, even a disabled one. */
  hasIssuer(issuer: string): boolean {
    return this.#byIssuer.has(issuer) || this.#disabledIssuers.has(issuer);
  }

  /**
   * The one provider that a token belongs to, by its issuer and then by its audience. `wanted` is
   * the provider that the request names, or empty.
   */
  route(label: TokenOrigin, wanted: string): Provider | Refusal {
    const { claims } = label;
    const named = this.#namedBy(label);
    const isDisabled = typeof claims.iss === "string" && this.#disabledIssuers.has(claims.iss);
    const candidates = named.length > 0 || isDisabled || label.signer ? named : this.#remote;
    if (wanted) {
      return candidates.find(({ name }) => name === wanted) ?? this.#notFrom(wanted, label);
    }
    if (candidates.length < 2) {
      return candidates[0] ?? this.#unknownIssuer(label);
    }
    if (candidates === this.#remote) {
      return unknown(
        `The token names no known issuer. Name one of ${namesOf(candidates)} as the provider.`,
      );
    }

    const meant = candidates.filter(({ config }) =>
      audiencesIn(claims, config).some((a) => config.audiences.includes(a)),
    );
    if (meant.length === 1) {
      return meant[0] as Provider;
    }
    const expected = candidates.flatMap(({ config }) => config.audiences);
    return new Refusal(
      "audience_mismatch",
      meant.length === 0
        ? `The token is for ${quote(claims.aud)}; ` +
            `its issuer's providers expect one of ${quote(expected)}.`
        : `The token's audience fits the providers ${namesOf(meant)}. Name one in the request.`,
    );
  }

  /** The one provider to check a password with. A password is never tried against a second. */
  routePassword(wanted: string): Provider | Refusal {
    const [provider, another] = this.forPasswords.filter(({ name }) => !wanted || name === wanted);
    if (another) {
      return new Refusal(
        "credential_rejected",
        `Name one of ${namesOf(this.forPasswords)} as the provider.`,
      );
    }
    return (
      provider ??
      new Refusal(
        "credential_rejected",
        `No provider ${wanted ? `named ${quote(wanted)}` : "of this tenant"} checks passwords.`,
      )
    );
  }

  /** Stops the verifiers that `successor` has not taken over. */
  close(successor?: Providers): void {
    for (const [name, provider] of this.#byName) {
      if (successor?.get(name) !== provider) {
        provider.verifier.close();
      }
    }
  }

  #namedBy({ claims: { iss }, signer }: TokenOrigin): readonly Provider[] {
    if (signer) {
      return this.loadBalancers.filter(({ config }) => config.signer === signer);
    }
    if (typeof iss !== "string") {
      return NONE;
    }
    const announces = ({ verifier }: Provider) =>
      !this.#disabledIssuers.has(iss) && verifier.announces?.(iss);
    return this.#byIssuer.get(iss) ?? [...this.#byName.values()].filter(announces);
  }

  #notFrom(wanted: string, { claims, signer }: TokenOrigin): Refusal {
    const config = this.get(wanted)?.config;
    if (!config) {
      return unknown(`There is no enabled provider named ${quote(wanted)}.`);
    }
    const expected = config.signer || issuersOf(config).join(", ");
    return unknown(
      `The token's issuer is ${quote(signer ?? claims.iss)}; the provider ${quote(wanted)} ` +
        `${expected ? `expects ${quote(expected)}` : "does not take it"}.`,
    );
  }

  #unknownIssuer({ claims: { iss }, signer }: TokenOrigin): Refusal {
    if (signer) {
      return unknown(`No provider has the load balancer ${quote(signer)} as its signer.`);
    }
    if (typeof iss !== "string") {
      return unknown('The token has no "iss" claim to find its provider by.');
    }
    const disabled = this.#disabledIssuers.get(iss);
    if (disabled) {
      return unknown(`The provider "${disabled}" of the issuer ${quote(iss)} is disabled.`);
    }
    const bare = (issuer: string) => issuer.toLowerCase().replace(/^https?:\/\/|\/$/g, "");
    const known = [...this.#byIssuer.keys()];
    const near = known.find((issuer) => bare(issuer) === bare(iss));
    const hint = near
      ? `Issuers are compared exactly, and ${quote(near)} is configured: add an issuer alias.`
      : `The issuers are ${quote(known)}.`;
    return unknown(`No provider has the issuer ${quote(iss)}. ${hint}`);
  }
}
