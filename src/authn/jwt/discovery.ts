import type { JsonObject } from "@bufbuild/protobuf";
import type { Provider } from "../../../gen/verdict/v1/config_pb.js";
import { upstreamFailure } from "../../platform/errors.js";
import { quote } from "../../platform/text.js";
import { jsonOf, send } from "../outbound.js";

const DISCOVERY_TTL_MS = 3_600_000;

/** An OpenID provider's metadata, cached for an hour. */
export class Discovery {
  #metadata: JsonObject | undefined;
  #freshUntil = 0;

  constructor(
    private readonly config: Provider,
    private readonly signal?: AbortSignal,
  ) {}

  async metadata(): Promise<JsonObject> {
    if (this.#metadata && Date.now() < this.#freshUntil) {
      return this.#metadata;
    }
    const { issuer, issuerAliases, discoveryUrl } = this.config;
    const metadata = await this.fetch(
      discoveryUrl || `${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`,
    );
    const announced = [metadata.issuer, metadata.access_token_issuer];
    if (![issuer, ...issuerAliases].some((name) => announced.includes(name))) {
      const hint = String(metadata.issuer).includes("{tenantid}")
        ? '; for several Entra tenants, use "type: entra_id"'
        : "";
      throw upstreamFailure(
        `the metadata is for the issuer ${quote(metadata.issuer)}, not ${quote(issuer)}${hint}`,
      );
    }
    this.#metadata = metadata;
    this.#freshUntil = Date.now() + DISCOVERY_TTL_MS;
    return metadata;
  }

  /** A document of the provider's, with the bearer token that it may ask for. */
  async fetch(url: string): Promise<JsonObject> {
    const { bearerToken } = this.config;
    const reply = await send(url, this.config, {
      headers: bearerToken ? { authorization: `Bearer ${bearerToken}` } : {},
      signal: this.signal,
    });
    return jsonOf(reply);
  }

  /** ADFS signs access tokens under an issuer of their own, which its metadata names. */
  announces(issuer: string): boolean {
    return this.#metadata?.access_token_issuer === issuer;
  }

  async endpoint(name: string): Promise<string> {
    const url = (await this.metadata())[name];
    if (typeof url === "string") {
      return url;
    }
    this.forget();
    throw upstreamFailure(`the metadata has no ${name}`);
  }

  /** For when an endpoint that it named has failed: it may have moved. */
  forget(): void {
    this.#freshUntil = 0;
  }
}
