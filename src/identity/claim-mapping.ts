import { type JsonObject, toJson } from "@bufbuild/protobuf";
import { ListValueSchema } from "@bufbuild/protobuf/wkt";
import type { ClaimNames, Provider } from "../../gen/verdict/v1/config_pb.js";
import { NONE } from "../platform/collections.js";
import { textOrEmpty } from "../platform/json.js";
import { Refusal } from "../platform/refusal.js";
import { normalizeIdentifier, quote } from "../platform/text.js";
import { type Assertion, always } from "./assertion.js";
import { isCutOff, readClaim, textValues } from "./claim-path.js";
import {
  claimProblem,
  isElsewhere,
  isGarbled,
  readActors,
  readEmail,
  readGroups,
  readSingle,
  refuseBound,
  unreadableClaim,
} from "./claims.js";
import { type ClaimDefaults, claimNamesOf, realmOf, vendorOf } from "./provider-defaults.js";
import { compileServicePattern } from "./service-pattern.js";

const PLACEHOLDER = /^\s*(unknown|null|none)?\s*$/i;
const LEFT_OUT = "the token only says where it is kept";

/** How one provider's verified claims become an assertion. */
export class ClaimMapping {
  readonly realm: string;
  readonly vendor: string;
  readonly names: ClaimNames;
  readonly required: ReadonlyMap<string, readonly string[]>;
  /** The claims, other than those with a field of their own, that a decision may depend on. */
  readonly #deciding: string[];
  readonly #serviceKinds: string[];
  readonly #matchesService: (subject: string) => boolean;

  /** `assigned` names the claims that the assignments of the provider's realm read. */
  constructor(
    readonly provider: string,
    readonly config: Provider,
    readonly defaults: ClaimDefaults,
    assigned: Iterable<string> = NONE,
  ) {
    this.realm = realmOf(config);
    this.vendor = vendorOf(config, defaults);
    this.names = claimNamesOf(config, defaults);
    this.required = new Map(
      Object.entries(config.require).map(([claim, allowed]) => [
        claim,
        textValues(toJson(ListValueSchema, allowed)).map(normalizeIdentifier),
      ]),
    );
    this.#deciding = [...new Set([this.names.kind, ...this.required.keys(), ...assigned])].filter(
      Boolean,
    );
    const kinds = config.serviceKinds.length > 0 ? config.serviceKinds : ["service", "app"];
    this.#serviceKinds = kinds.map((kind) => kind.toLowerCase());
    this.#matchesService = config.servicePattern
      ? compileServicePattern(config.servicePattern)
      : () => false;
  }

  read(claims: JsonObject): Assertion | Refusal {
    const { names } = this;
    const actors = this.defaults.areFromToken
      ? (refuseBound(claims) ?? readActors(claims, names.subject[0]))
      : NONE;
    if (actors instanceof Refusal) {
      return actors;
    }
    const verified = claims.email_verified;
    const emailUnverified = verified !== undefined && verified !== true && verified !== "true";
    // Anyone can type any address into some providers, so an unverified one is treated as absent everywhere.
    const counts = (name: string) =>
      name !== "" && !(emailUnverified && (name === "email" || name === names.email));
    const raw = (name: string) => (counts(name) ? readClaim(claims, name) : undefined);
    const text = (name: string) => textOrEmpty(raw(name));
    const claim = (name: string) => textValues(raw(name)).map(normalizeIdentifier);

    const refusal = this.checkRequired(claim);
    if (refusal) {
      return refusal;
    }
    const subject = this.#subject(claims, raw);
    if (subject instanceof Refusal) {
      return subject;
    }
    const email = counts(names.email) ? this.#email(claims) : "";
    if (email instanceof Refusal) {
      return email.about(subject);
    }
    for (const name of this.#deciding) {
      const problem = counts(name) ? this.#problemWith(claims, name) : undefined;
      if (problem) {
        return unreadableClaim(name, problem).about(subject);
      }
    }

    // Where the provider names a sub-tenant claim, an identity without a sub-tenant is refused.
    const subTenant = counts(names.subTenant) ? readSingle(claims, names.subTenant) : "";
    const groups = readGroups(claims, names.groups);
    const kinds = textValues(raw(names.kind));
    // Scopes only ever allow, so one that cannot be read is safe to leave out.
    const scopes = raw(names.scopes);
    return {
      subject,
      realm: this.realm,
      provider: this.provider,
      vendor: this.vendor,
      authMethod: this.config.type,
      isService:
        kinds.some((kind) => this.#serviceKinds.includes(kind.toLowerCase())) ||
        this.isServiceName(subject),
      email: normalizeIdentifier(email),
      doubtfulEmail: emailUnverified ? this.#doubtfulEmail(claims) : undefined,
      actors,
      displayName:
        text(names.name) ||
        `${text("given_name")} ${text("family_name")}`.trim() ||
        text("preferred_username"),
      externalId: this.defaults.hasExternalId ? normalizeIdentifier(text("external_id")) : "",
      subTenant: subTenant instanceof Refusal ? "" : subTenant,
      groups: groups instanceof Refusal ? NONE : groups.map(normalizeIdentifier),
      unreadable: groups instanceof Refusal ? groups : undefined,
      groupsUnknown: this.#isLeftOut(claims, names.groups),
      scopes: typeof scopes === "string" ? scopes.split(" ").filter(Boolean) : textValues(scopes),
      claim,
      knows: always,
    };
  }

  isServiceName(subject: string): boolean {
    return this.#matchesService(subject);
  }

  checkRequired(claim: Assertion["claim"]): Refusal | undefined {
    for (const [name, allowed] of this.required) {
      const values = claim(name);
      if (values.some((value) => allowed.includes(value))) {
        continue;
      }
      const had = values.length > 0 ? `has ${quote(values)}` : "has none";
      const message = `The provider ${quote(this.provider)} requires the claim ${quote(name)} to be one of ${quote(allowed)}; the token ${had}.`;
      return new Refusal("claim_mismatch", message);
    }
    return undefined;
  }

  #email(claims: JsonObject): string | Refusal {
    const { email } = this.names;
    return this.#isLeftOut(claims, email)
      ? unreadableClaim(email, LEFT_OUT)
      : readEmail(claims, email);
  }

  #doubtfulEmail(claims: JsonObject): string | undefined {
    const isClearlyUnverified =
      claims.email_verified === false || claims.email_verified === "false";
    const [address] = textValues(readClaim(claims, this.names.email));
    return isClearlyUnverified || address === undefined ? undefined : normalizeIdentifier(address);
  }

  #problemWith(claims: JsonObject, name: string): string | undefined {
    return this.#isLeftOut(claims, name) ? LEFT_OUT : claimProblem(claims, name);
  }

  /** Whether the claim is kept elsewhere, so that any values beside the pointer may be only a part. */
  #isLeftOut(claims: JsonObject, name: string): boolean {
    const isFromGraph =
      this.config.graph !== undefined && name === "groups" && Array.isArray(claims.groups);
    return !isFromGraph && isElsewhere(claims, name);
  }

  #subject(claims: JsonObject, raw: (name: string) => unknown): string | Refusal {
    for (const name of this.names.subject) {
      const value = raw(name) ?? "";
      if (typeof value === "string") {
        if (isGarbled(value)) {
          return new Refusal(
            "missing_claim",
            `The subject claim ${quote(name)} is not valid UTF-8.`,
          );
        }
        if (!PLACEHOLDER.test(value)) {
          return normalizeIdentifier(value);
        }
        if (!isCutOff(claims, name) && !isElsewhere(claims, name)) {
          continue;
        }
      }
      if (this.config.numericSubject && Number.isSafeInteger(value)) {
        return String(value);
      }
      // Moving on to `client_id` here would make all of an application's users one principal.
      const hint =
        typeof value === "number" ? " Set numeric_subject to accept integers up to 2^53." : "";
      return new Refusal("missing_claim", `The subject claim ${quote(name)} is not text.${hint}`);
    }
    const hint = raw("realm_access")
      ? ' Keycloak leaves "sub" out unless the client has the "basic" scope.'
      : "";
    const message = `The token has no usable subject in ${this.names.subject.join(", ")}. Set claims.subject to the claim that names the user.${hint}`;
    return new Refusal("missing_claim", message);
  }
}
