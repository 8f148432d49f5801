import { type JsonObject, toJson } from "@bufbuild/protobuf";
import { ListValueSchema } from "@bufbuild/protobuf/wkt";
import type { Provider } from "../../../../gen/verdict/v1/config_pb.js";
import { textValues } from "../../../identity/claim-path.js";
import { isElsewhere } from "../../../identity/claims.js";
import { andThen, type Eventually } from "../../../platform/async.js";
import { sha256 } from "../../../platform/digest.js";
import { own, textOrEmpty } from "../../../platform/json.js";
import { Refusal } from "../../../platform/refusal.js";
import { quote } from "../../../platform/text.js";
import type { Jws } from "../../jwt/jws.js";
import type { VerificationKey } from "../../jwt/key-set.js";
import type { Bearer, Verified, VerifierContext } from "../../verifier.js";
import { JwtVerifier, type OpenIdVerifier, refuseEvent } from "../jwt-verifier.js";
import { Graph } from "./graph.js";

export const GUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const TEMPLATE = "{tenantid}";

/** Whether the provider takes tokens from several Entra tenants. */
export const isMultiTenant = ({ tenantId }: Provider): boolean =>
  ["common", "organizations"].includes(tenantId);

/** The base URL of the provider's cloud, without a slash at the end. */
export const authorityOf = ({ authority }: Provider): string =>
  (authority || "https://login.microsoftonline.com").replace(/\/$/, "");

/** The Entra tenants whose tokens are accepted. A multi-tenant provider lists them under `require.tid`. */
export function entraTenantsOf(config: Provider): readonly string[] {
  if (!isMultiTenant(config)) {
    return [config.tenantId.toLowerCase()];
  }
  const listed = own(config.require, "tid");
  return listed ? textValues(toJson(ListValueSchema, listed)) : [];
}

const v2Issuer = (config: Provider, tid: string) => `${authorityOf(config)}/${tid}/v2.0`;
const v1Issuer = (config: Provider, tid: string) =>
  `${(config.v1Authority || "https://sts.windows.net").replace(/\/$/, "")}/${tid}/`;

export const entraIssuersOf = (config: Provider): string[] =>
  entraTenantsOf(config).flatMap((tid) => [v2Issuer(config, tid), v1Issuer(config, tid)]);

/** Microsoft Entra ID. The API's registration, not the endpoint, picks a token's version, so both are taken. */
export class EntraVerifier implements OpenIdVerifier {
  readonly userinfoAddsClaims = false;
  readonly #v2: JwtVerifier;
  #v1: JwtVerifier | undefined;
  readonly #graph: Graph | undefined;

  constructor(
    private readonly config: Provider,
    private readonly context: VerifierContext,
  ) {
    this.#v2 = this.#verifierFor(v2Issuer, "/v2.0");
    this.#graph = config.graph && new Graph(config, context, authorityOf(config));
  }

  get discovery() {
    return this.#v2.discovery;
  }

  verify({ jws, isListed }: Bearer): Eventually<Verified | Refusal> {
    if (jws instanceof Refusal) {
      return jws;
    }
    return andThen(refuseEvent(jws) ?? this.verifyFor(jws, this.config.audiences), (token) =>
      this.withGroups(token, isListed),
    );
  }

  verifyFor(jws: Jws, audiences: readonly string[]): Eventually<Verified | Refusal> {
    const { config } = this;
    const { iss, tid } = jws.claims;
    const known = typeof tid === "string" && entraTenantsOf(config).includes(tid);
    // A logout token has no `tid`; its issuer is still compared.
    const tenant = known
      ? tid
      : tid === undefined && !isMultiTenant(config)
        ? config.tenantId.toLowerCase()
        : undefined;
    if (
      tenant === undefined ||
      ![v2Issuer(config, tenant), v1Issuer(config, tenant)].includes(iss as string)
    ) {
      return new Refusal(
        "claim_mismatch",
        `The token's tid, ${quote(tid)}, is not the allowed tenant of its issuer ${quote(iss)}.`,
      );
    }
    const isV2 =
      iss === v2Issuer(config, tenant) || config.discoveryUrl !== "" || config.jwksUri !== "";
    if (!isV2) {
      this.#v1 ??= this.#verifierFor(v1Issuer, "");
    }
    const signsFor = ({ jwk: { issuer } }: VerificationKey) =>
      issuer === undefined || [TEMPLATE, tenant].some((part) => textOrEmpty(issuer).includes(part));
    return andThen(
      (isV2 ? this.#v2 : (this.#v1 as JwtVerifier)).verifyFor(jws, audiences, signsFor),
      (token) => {
        const { oid } = jws.claims;
        if (token instanceof Refusal || !isMultiTenant(config)) {
          return token;
        }
        // An object id is unique only within its tenant. The claim is always ours, or one tenant could name another's user.
        const subject = typeof oid === "string" && oid !== "" ? `${tenant}/${oid}` : "";
        return { ...token, id: idOf(token), claims: { ...token.claims, tid_oid: subject } };
      },
    );
  }

  /** When the token leaves its groups out and the directory cannot stand in, Graph does. */
  withGroups(
    token: Verified | Refusal,
    isListed: (claims: JsonObject) => boolean,
  ): Eventually<Verified | Refusal> {
    if (
      token instanceof Refusal ||
      !this.#graph ||
      !isElsewhere(token.claims, "groups") ||
      isListed(token.claims)
    ) {
      return token;
    }
    return andThen(this.#graph.groupsOf(token.claims), (found) => {
      if (found instanceof Refusal) {
        return found;
      }
      const holds = (now: number) => token.holds(now) && found.holds(now);
      return {
        ...token,
        id: idOf(token),
        claims: { ...token.claims, groups: found.groups },
        holds,
      };
    });
  }

  close(): void {
    this.#v2.close();
    this.#v1?.close();
  }

  #verifierFor(issuerOf: typeof v2Issuer, version: string): JwtVerifier {
    const { config } = this;
    const query = config.appId ? `?appid=${encodeURIComponent(config.appId)}` : "";
    const discoveryUrl = `${authorityOf(config)}/${config.tenantId}${version}/.well-known/openid-configuration${query}`;
    const names = [
      ...entraIssuersOf(config),
      v2Issuer(config, TEMPLATE),
      v1Issuer(config, TEMPLATE),
    ];
    const issuer = issuerOf(config, config.tenantId);
    return new JwtVerifier(
      {
        ...config,
        issuer,
        issuerAliases: names,
        discoveryUrl: config.discoveryUrl || discoveryUrl,
      },
      this.context,
    );
  }
}

/** Of the claims as they were signed, before any is added. */
const idOf = (token: Verified) => token.id ?? sha256(JSON.stringify(token.claims));
