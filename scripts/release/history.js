// An ordinary history of use, which fills every table. It notes each credential, with what Authorize must say of it.
import { SignJWT } from "jose";
import {
  call,
  cookieIn,
  form,
  PUBLIC_URL,
  rpc,
  SITE,
  scim,
  scimPatch,
  send,
} from "../../test/release/fixture.js";
import { assertion, encrypt, response, signXml } from "../../test/support/saml.js";
import { AUDIENCE, newSigner, nowSeconds } from "../../test/support/tokens.js";
import { PARTNERS_ISSUER, SIGN_ON_BASE, secretOf, tenantsOf } from "./tenants.js";

const READERS = { groups: ["readers"] };

export class History {
  /** By name: `{tenant, credential, taskId, reason}`. The reason is that for `cases:read`. */
  credentials = {};
  /** SCIM's ids, by first name. */
  scimIds = {};

  /** `parties` are the providers and their keys, as `tenantsOf` takes them. */
  constructor(url, parties) {
    this.url = url;
    this.parties = parties;
    this.document = JSON.stringify({ tenants: tenantsOf(parties) });
  }

  async play() {
    await this.admin("ApplyConfig", { tenant: "", document: this.document });
    await this.syncDirectories();
    await this.provisionOverScim();
    await this.issueTokens();
    await this.manageClients();
    await this.signAsComponents();
    await this.signOn();
    await this.revoke();
    // Each use leaves counts, rows in the decision log, unmatched subjects and secrets' last use.
    for (const { tenant, credential, taskId } of Object.values(this.credentials)) {
      await this.auth("Authorize", { tenant, credential, taskId, action: "cases:read" });
    }
    await this.auth("GetDirectoryStatus", {});
  }

  admin(method, body) {
    return call(this.url, rpc(`AdminService/${method}`, { tenant: "acme", ...body }));
  }

  auth(method, body, key) {
    return call(this.url, rpc(`AuthService/${method}`, { tenant: "acme", ...body }, key));
  }

  noteToken(name, reason, token, more) {
    this.credentials[name] = { tenant: "acme", credential: { token }, reason, ...more };
    return token;
  }

  noteSecret(name, reason, apiKey) {
    this.credentials[name] = { tenant: "acme", credential: { apiKey }, reason };
  }

  providerToken(sub, claims) {
    return this.parties.corp.sign({ sub, exp: nowSeconds() + 3600, ...claims });
  }

  async notePerson(name, reason, sub, claims) {
    return this.noteToken(name, reason, await this.providerToken(sub, claims));
  }

  async exchange(subjectToken, more, key = secretOf("gateway")) {
    return (await this.auth("ExchangeToken", { subjectToken, ...more }, key)).accessToken;
  }

  async clientToken(id, secret) {
    const fields = { grant_type: "client_credentials", client_id: id, client_secret: secret };
    return (await call(this.url, form("/t/acme/oauth/token", fields))).access_token;
  }

  async syncDirectories() {
    const entry = (externalId, name, more) => ({
      externalId,
      subject: `${name}@example.com`,
      ...READERS,
      ...more,
    });
    const ann = entry("e1", "ann", {
      displayName: "Ann Lée",
      groups: ["reviewers"],
      attributes: { floor: 3 },
    });
    const staying = [
      ann,
      { externalId: "e6", ...READERS },
      { externalId: "e7", ...READERS, disabled: true },
      entry("e8", "sam", { roles: ["suspended"] }),
    ];
    const before = [
      entry("e2", "bob"),
      entry("e3", "cat"),
      entry("e4", "dan.old"),
      entry("e5", "eve.old"),
    ];
    await this.auth("DirectorySync", { source: "hr", entries: [...staying, ...before] });
    const bob = await this.notePerson("disabled person", "principal_disabled", "bob@example.com");
    this.noteToken("exchanged before a disable", "principal_disabled", await this.exchange(bob));

    const after = [
      entry("e2", "bob", { disabled: true }),
      entry("e4", "dan"),
      entry("e5", "eve", { disabled: true }),
    ];
    await this.auth("DirectorySync", {
      source: "hr",
      entries: [...staying, ...after],
      removeUnlisted: true,
    });
    const badges = [
      entry("b1", "ann", { groups: [], tags: ["cleared"] }),
      entry("b2", "zoe", { roles: ["unknown"] }),
    ];
    await this.auth("DirectorySync", { source: "badges", entries: badges });
    await this.admin("SetExternalId", { subject: "00u-fay", externalId: "e6" });
    await this.admin("SetExternalId", { subject: "00u-gus", externalId: "e7" });

    await this.notePerson("person in two sources", "granted", "ann@example.com", {
      department: "legal",
    });
    await this.notePerson("removed person", "principal_disabled", "cat@example.com", READERS);
    await this.notePerson("renamed person", "granted", "dan@example.com");
    await this.notePerson(
      "former name of a disabled person",
      "principal_disabled",
      "eve.old@example.com",
      READERS,
    );
    await this.notePerson("linked person", "granted", "00u-fay");
    await this.notePerson("linked to a disabled entry", "principal_disabled", "00u-gus");
    await this.notePerson("suspended person", "denied_by_rule", "sam@example.com");
    await this.notePerson("unlisted submitter", "no_grant", "sue@example.com");
  }

  async provisionOverScim() {
    const schemas = (type) => [`urn:ietf:params:scim:schemas:core:2.0:${type}`];
    const change = (...request) => call(this.url, scim(...request));
    for (const name of ["hal", "ivy", "jon", "kim"]) {
      const userName = `${name}@example.com`;
      const emails = [{ value: userName, primary: true }];
      const user = {
        schemas: schemas("User"),
        userName,
        externalId: `00u-${name}`,
        active: true,
        emails,
      };
      this.scimIds[name] = (await change("POST", "/Users", user)).id;
    }
    const members = Object.values(this.scimIds).map((value) => ({ value }));
    await change("POST", "/Groups", {
      schemas: schemas("Group"),
      displayName: "reviewers",
      members,
    });
    await change("PATCH", `/Users/${this.scimIds.ivy}`, scimPatch("active", false));
    await change("DELETE", `/Users/${this.scimIds.jon}`);
    await change(
      "PATCH",
      `/Users/${this.scimIds.kim}`,
      scimPatch("userName", "kim.new@example.com"),
    );

    await this.notePerson("SCIM user", "granted", "hal@example.com");
    await this.notePerson("SCIM user by externalId", "granted", "00u-hal");
    await this.notePerson("deactivated SCIM user", "principal_disabled", "ivy@example.com");
    await this.notePerson("deleted SCIM user", "principal_disabled", "jon@example.com");
    await this.notePerson("renamed SCIM user", "granted", "kim.new@example.com");
  }

  async issueTokens() {
    const ann = this.credentials["person in two sources"].credential.token;
    const exchanged = this.noteToken("exchanged", "granted", await this.exchange(ann));
    this.noteToken(
      "exchanged again",
      "granted",
      await this.exchange(exchanged, { scopes: ["cases:read"] }),
    );
    this.noteToken(
      "narrowed",
      "scope_exceeded",
      await this.exchange(ann, { scopes: ["cases:export"] }),
    );
    this.noteToken(
      "for another audience",
      "granted",
      await this.exchange(ann, { audience: "api://reports" }),
    );
    this.noteToken("expired", "token_expired", await this.exchange(ann, { ttlSeconds: 1 }));
    const bound = await this.exchange(ann, { taskId: "task-1" });
    this.noteToken("bound to a task", "granted", bound, { taskId: "task-1" });
    this.noteToken("bound to another task", "task_mismatch", bound, { taskId: "task-2" });

    const sue = this.credentials["unlisted submitter"].credential.token;
    this.noteToken("exchanged under a conditional rule", "no_grant", await this.exchange(sue));

    const workflow = await this.clientToken("workflow", secretOf("workflow"));
    this.noteToken("client_credentials", "granted", workflow);
    const helpdesk = await this.providerToken("hal@example.com");
    const delegated = await this.exchange(ann, { actorToken: helpdesk });
    this.noteToken("delegated to a person", "granted", delegated);
    this.noteToken(
      "delegated on to a client",
      "granted",
      await this.exchange(delegated, { actorToken: workflow }),
    );

    const partner = await new SignJWT({
      iss: PARTNERS_ISSUER,
      aud: AUDIENCE,
      sub: "pat",
      org: "north",
    })
      .setProtectedHeader({ alg: "HS256" })
      .setIssuedAt()
      .setExpirationTime("1h")
      .sign(Buffer.from(secretOf("partners")));
    this.noteToken("checked with a sealed secret", "granted", partner);
    this.noteToken("exchanged in a sub-tenant", "granted", await this.exchange(partner));

    const reader = await this.providerToken("ray@example.com", READERS);
    const others = {
      globex: "signed with a stored ES256 key",
      initech: "signed with an ephemeral key",
    };
    for (const [tenant, name] of Object.entries(others)) {
      const { accessToken } = await this.auth("ExchangeToken", { tenant, subjectToken: reader });
      this.noteToken(name, "granted", accessToken, { tenant });
    }

    // Three keys: one that is spent but for its tokens, one that signs, and one that waits.
    await this.admin("RotateSigningKey", { publishAheadSeconds: 0 });
    this.noteToken("signed after a rotation", "granted", await this.exchange(ann));
    await this.admin("RotateSigningKey", { publishAheadSeconds: 3600 });
  }

  async manageClients() {
    const { secret } = await this.admin("CreateClient", { clientId: "billing", roles: ["reader"] });
    this.noteToken("of a generated client", "granted", await this.clientToken("billing", secret));
    const rotated = await this.admin("RotateClientSecret", { clientId: "billing" });
    this.noteSecret("secret within its overlap", "granted", secret);
    this.noteSecret("generated secret", "granted", rotated.secret);
    this.noteSecret("declared secret", "granted", secretOf("workflow"));

    const replaced = await this.admin("RotateClientSecret", {
      clientId: "rotated-out",
      overlapSeconds: 0,
    });
    this.noteSecret("declared secret, rotated out", "credential_rejected", secretOf("rotated-out"));
    this.noteSecret("its replacement", "granted", replaced.secret);
  }

  async signAsComponents() {
    const subjects = { edge: "ann@example.com", robot: "robot" };
    for (const [id, sub] of Object.entries(subjects)) {
      const signer = await newSigner("ES256");
      await call(
        this.url,
        rpc("TrustService/PublishTrustCard", { jwks: { keys: [signer.jwk] } }, secretOf(id)),
      );
      const token = await signer.sign({
        iss: id,
        aud: `${PUBLIC_URL}/t/acme`,
        sub,
        exp: nowSeconds() + 3600,
      });
      this.noteToken(`signed by the component ${id}`, "granted", token);
      this.noteToken(`exchanged from the component ${id}`, "granted", await this.exchange(token));
    }
  }

  async signOn() {
    const tokenIn = (cookie) => cookie.split("=")[1];
    const session = tokenIn(await this.signOnWithOidc("olga"));
    this.noteToken("OIDC session", "granted", session);
    this.noteToken("exchanged from a session", "granted", await this.exchange(session));

    const cookie = await this.signOnWithOidc("otto");
    this.noteToken("ended session", "token_revoked", tokenIn(cookie));
    this.noteToken(
      "exchanged from an ended session",
      "token_revoked",
      await this.exchange(tokenIn(cookie)),
    );
    await call(this.url, {
      method: "POST",
      path: "/t/acme/logout",
      headers: { cookie, origin: SITE },
    });

    const { samlKey, decryptionKey } = this.parties;
    const xml = assertion({
      audience: `${SIGN_ON_BASE}/saml/metadata`,
      recipient: `${SIGN_ON_BASE}/saml/acs`,
      attributes: { email: "sam@campus.example.com" },
    });
    const SAMLResponse = btoa(response(encrypt(signXml(xml, samlKey), decryptionKey)));
    this.samlPost = form("/t/acme/saml/acs", { SAMLResponse });
    const samlCookie = cookieIn(await send(this.url, this.samlPost), "verdict_session");
    this.noteToken("SAML session", "granted", tokenIn(samlCookie));

    const headers = {
      authorization: `Bearer ${secretOf("operator")}`,
      "x-verdict-console": "1",
      "sec-fetch-site": "same-origin",
    };
    const signedIn = await send(this.url, { method: "POST", path: "/console/session", headers });
    this.consoleCookie = cookieIn(signedIn, "verdict_console");
  }

  /** Follows the redirects as a browser would, and returns the session's cookie. */
  async signOnWithOidc(username) {
    const jar = new Map();
    const visit = async (address, init) => {
      const url = new URL(
        address.replace(SIGN_ON_BASE, `${this.url}/t/acme`),
        this.parties.loginProvider.issuer,
      );
      const cookie = [...jar.values()].join("; ");
      const reply = await fetch(url, { redirect: "manual", headers: { cookie }, ...init });
      for (const line of reply.headers.getSetCookie()) {
        jar.set(line.split("=")[0], line.split(";")[0]);
      }
      return reply.headers.get("location");
    };
    const authorization = await visit(`${SIGN_ON_BASE}/login?provider=login`);
    const loginPage = await visit(authorization);
    const resumption = await visit(loginPage, {
      method: "POST",
      body: new URLSearchParams({ username }),
    });
    const callback = await visit(resumption);
    await visit(callback);
    return jar.get("verdict_session");
  }

  async revoke() {
    const stolen = await this.notePerson(
      "revoked provider's token",
      "token_revoked",
      "tom@example.com",
      READERS,
    );
    this.noteToken("exchanged from a revoked token", "token_revoked", await this.exchange(stolen));
    await this.admin("RevokeToken", { token: stolen });

    const source = await this.notePerson(
      "source of a revoked token",
      "granted",
      "una@example.com",
      READERS,
    );
    const leaked = this.noteToken(
      "revoked over OAuth",
      "token_revoked",
      await this.exchange(source),
    );
    await call(
      this.url,
      form("/t/acme/oauth/revoke", { token: leaked }, { "x-api-key": secretOf("gateway") }),
    );

    const vic = await this.notePerson(
      "of a revoked subject",
      "token_revoked",
      "vic@example.com",
      READERS,
    );
    this.noteToken("exchanged for a revoked subject", "token_revoked", await this.exchange(vic));
    this.noteToken(
      "with a revoked actor",
      "token_revoked",
      await this.exchange(source, { actorToken: vic }),
    );
    await this.admin("RevokeSubject", { subject: "vic@example.com" });

    const retired = secretOf("retired");
    this.noteSecret("secret of a revoked client", "credential_rejected", retired);
    this.noteToken(
      "of a revoked client",
      "token_revoked",
      await this.clientToken("retired", retired),
    );
    this.noteToken(
      "exchanged by a revoked client",
      "token_revoked",
      await this.exchange(source, {}, retired),
    );
    await this.admin("RevokeClient", { clientId: "retired" });
  }
}
