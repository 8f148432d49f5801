// A tenant with a SAML provider, and a browser that signs on to it.
import { inflateRawSync } from "node:zlib";
import { expect } from "vitest";
import { assertion, idpMetadata, newRsaKey, response, signXml } from "../../../support/saml.js";

export const BASE = "https://app.example.com/auth";
export const email = "sam@example.com";
export const groups = ["case-reviewers", "case-submitters"];
export const [idpKey, nextKey, ourKey] = [newRsaKey(), newRsaKey(), newRsaKey()];

export const signed = (xml, key = idpKey) => signXml(xml, key);
export const usual = (xml) => response(signed(xml));
export const cookiesOf = (reply) =>
  reply.headers
    .getSetCookie()
    .map((line) => line.split(";")[0])
    .join("; ");

export async function setUpSaml(newTenant, saml, provider) {
  const settings = {
    metadata: idpMetadata([idpKey]),
    decryption_key: ourKey.key,
    certificate: ourKey.cert,
    ...saml,
  };
  const corp = { type: "saml", saml: settings, ...provider };
  const { id, server } = await newTenant({ sign_on: { base_url: BASE }, providers: { corp } });
  const call = (path, init, { url } = server) =>
    fetch(`${url}/t/${id}${path}`, { redirect: "manual", ...init });

  async function start() {
    const reply = await call("/login?return_to=/cases");
    const encoded = new URL(reply.headers.get("location")).searchParams.get("SAMLRequest");
    const request = inflateRawSync(Buffer.from(encoded, "base64")).toString();
    return {
      reply,
      request,
      cookie: cookiesOf(reply),
      inResponseTo: / ID="([^"]+)"/.exec(request)[1],
    };
  }
  const make = (fields) =>
    assertion({
      audience: `${BASE}/saml/metadata`,
      recipient: `${BASE}/saml/acs`,
      attributes: { email, memberOf: groups },
      ...fields,
    });
  /** The session and where the browser goes, or the reason. */
  async function post(xml, { cookie = "", replica, RelayState = "" } = {}) {
    const body = new URLSearchParams({
      SAMLResponse: Buffer.from(xml).toString("base64"),
      RelayState,
    });
    const reply = await call("/saml/acs", { method: "POST", body, headers: { cookie } }, replica);
    if (reply.status !== 303) {
      expect(cookiesOf(reply)).not.toContain("verdict_session");
      return reply.headers.get("x-auth-reason");
    }
    const session = await (
      await call("/session", { headers: { cookie: cookiesOf(reply) } })
    ).json();
    return {
      ...session,
      groups: session.groups?.toSorted(),
      location: reply.headers.get("location"),
    };
  }
  async function signOn(fields, wrap = usual) {
    const { cookie, inResponseTo } = await start();
    return post(wrap(make({ inResponseTo, ...fields })), { cookie });
  }
  return { server, call, start, make, post, signOn };
}
