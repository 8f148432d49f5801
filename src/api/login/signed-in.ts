import { html } from "hono/html";
import type { Identity } from "../../../gen/verdict/v1/auth_pb.js";
import { csrfTokenOf, isSessionToken, sessionIdOf } from "../../authn/issued-tokens/session.js";
import { LONGEST_SKEW_SECONDS } from "../../authn/issued-tokens/settings.js";
import { parseJws } from "../../authn/jwt/jws.js";
import { issuersOf } from "../../authn/providers/table.js";
import { type Outcome, presentToken } from "../../decision/authenticator.js";
import { providerOf } from "../../decision/session-reader.js";
import { textValues } from "../../identity/claim-path.js";
import { sha256 } from "../../platform/digest.js";
import { LIMITS } from "../../platform/limits.js";
import { Refusal, stageOf } from "../../platform/refusal.js";
import { returnAddress } from "../../services/sign-on/addresses.js";
import { idpKey } from "../../services/sign-on/sessions.js";
import type { Db } from "../../store/schema.js";
import { type SessionMatch, useOnce } from "../../store/sessions.js";
import { checkSameSite } from "../cross-site.js";
import { readText } from "../http.js";
import { type BrowserRequest, statusFor } from "./browser-request.js";
import { page } from "./pages.js";

async function identifySession({ core, tenant, cookies }: BrowserRequest): Promise<Outcome> {
  const credential = presentToken(isSessionToken(cookies.session) ? cookies.session : "");
  return core.authenticator.identify(tenant, { credential }, (_, outcome) => outcome);
}

function crossSite({ c, snapshot, cookies, base }: BrowserRequest): Refusal | undefined {
  return checkSameSite(
    snapshot,
    { method: c.req.method, host: new URL(base).host, headers: c.req.header() },
    cookies.session,
  );
}

function refuse({ c, base }: BrowserRequest, refusal: Refusal): Response {
  const { reason, message } = refusal;
  c.header("x-auth-reason", reason);
  return c.json(
    { authenticated: false, reason, message, login_url: `${base}/login` },
    statusFor(refusal),
  );
}

function describe(
  { c }: BrowserRequest,
  token: string,
  identity: Identity,
  expiresAt: number,
): Response {
  const { subject, realm, provider, email, displayName, subTenant, groups, roles, scopes } =
    identity;
  const person = {
    subject,
    realm,
    provider,
    email,
    display_name: displayName,
    sub_tenant: subTenant,
    groups,
    roles,
    scopes,
  };
  return c.json({
    authenticated: true,
    ...person,
    expires_at: new Date(expiresAt).toISOString(),
    csrf_token: csrfTokenOf(token),
  });
}

/** Says who is signed in. */
export async function session(browser: BrowserRequest): Promise<Response> {
  const principal = await identifySession(browser);
  if (principal instanceof Refusal) {
    return refuse(browser, principal);
  }
  return describe(
    browser,
    browser.cookies.session,
    principal.identity,
    principal.token?.expiresAt ?? 0,
  );
}

/**
 * Replaces the session with a fresh one. Where the provider gave a refresh token, it is asked
 * first.
 */
export async function refresh(browser: BrowserRequest): Promise<Response> {
  const { core, tenant, cookies, origin } = browser;
  const principal = crossSite(browser) ?? (await identifySession(browser));
  if (principal instanceof Refusal) {
    return refuse(browser, principal);
  }
  const token = cookies.session;
  const old = await core.sessionReader.read(tenant, token);
  if (old instanceof Refusal) {
    return refuse(browser, old);
  }
  const provider = providerOf(browser.snapshot, old, "");
  if (provider instanceof Refusal) {
    return refuse(browser, provider);
  }

  const { claims, refreshToken } = old;
  const signedOn = refreshToken
    ? await (await browser.oidc(provider)).refresh({ claims, refreshToken })
    : { claims };
  const started =
    signedOn instanceof Refusal
      ? signedOn
      : await core.sessions.start(browser.snapshot, provider, signedOn, origin, {
          token,
          session: old,
        });
  if (started instanceof Refusal) {
    // An outage is no reason to sign anyone out, and another tab that refreshed first has already
    // set the cookie.
    if (stageOf(started.reason) !== "provider") {
      await endSession(browser, principal.identity.subject, started.reason);
    }
    return refuse(browser, started);
  }
  cookies.setSession(started);
  return describe(browser, started.token, started.identity, started.expiresAt);
}

function endSession(
  { core, snapshot, cookies, origin }: BrowserRequest,
  subject: string,
  cause: string,
): Promise<boolean> {
  return core.sessions.end(snapshot.tenant, [{ id: sessionIdOf(cookies.session) }], {
    ...origin,
    subject,
    details: { cause },
  });
}

/** Asks before signing out, since following a link must not sign anyone out. */
export async function confirmLogout({ c, base }: BrowserRequest): Promise<Response> {
  return page(
    c,
    200,
    "Sign out?",
    html`<form method="post" action="${base}/logout${new URL(c.req.url).search}">
<button>Sign out</button></form>`,
  );
}

/** Ends the browser's session. */
export async function logout(browser: BrowserRequest): Promise<Response> {
  const { c, core, cookies, snapshot, base } = browser;
  const refusal = crossSite(browser);
  if (refusal) {
    return refuse(browser, refusal);
  }
  // The session is ended even if its holder is refused just now, since they might be let in again
  // later.
  const stored = isSessionToken(cookies.session)
    ? await core.sessionReader.read(browser.tenant, cookies.session)
    : undefined;
  if (stored instanceof Refusal && stageOf(stored.reason) === "provider") {
    return refuse(browser, stored);
  }
  if (stored && !(stored instanceof Refusal)) {
    const outcome = await identifySession(browser);
    await endSession(
      browser,
      outcome instanceof Refusal ? outcome.subject : outcome.identity.subject,
      "logout",
    );
  }
  cookies.setSession(undefined);

  if (!c.req.header("accept")?.includes("text/html")) {
    return c.json({ authenticated: false });
  }
  const wanted = c.req.query("return_to");
  const returnTo = wanted && returnAddress(snapshot, wanted);
  return returnTo
    ? c.redirect(returnTo, 303)
    : page(c, 200, "You are signed out", html`<p><a href="${base}/login">Sign in again</a></p>`);
}

/** OpenID Connect Back-Channel Logout 1.0: the provider says that someone has signed out there. */
export async function backChannelLogout(browser: BrowserRequest): Promise<Response> {
  const { c, core, snapshot } = browser;
  const fail = ({ reason, message }: Refusal) =>
    c.json(
      { error: "invalid_request", error_description: message, reason },
      stageOf(reason) === "provider" ? 503 : 400,
    );
  const token =
    new URLSearchParams(await readText(c, LIMITS.headerBytes)).get("logout_token") ?? "";
  const jws = parseJws(token);
  if (jws instanceof Refusal) {
    return fail(jws);
  }
  const provider = snapshot.providers.forSignOn.find(
    ({ config }) =>
      issuersOf(config).includes(jws.claims.iss as string) &&
      textValues(jws.claims.aud).includes(config.clientId),
  );
  if (!provider) {
    return fail(
      new Refusal("issuer_unknown", "No sign-on provider has the token's issuer and audience."),
    );
  }
  const logout = await (await browser.oidc(provider)).readLogout(token);
  if (logout instanceof Refusal) {
    return fail(logout);
  }

  const { iss, jti, sub, sid } = logout.claims;
  const ofSubject = { provider: provider.name, idp_subject: idpKey(sub) };
  const matches: SessionMatch[] = [
    sid ? { provider: provider.name, idp_session: idpKey(sid) } : ofSubject,
  ];
  // A session whose ID token had no sid may be the one that is meant.
  if (sid && sub) {
    matches.push({ ...ofSubject, idp_session: "" });
  }
  const event = {
    ...browser.origin,
    actor: "@provider",
    subject: String(sub ?? ""),
    issuer: String(iss),
    details: { cause: "back_channel" },
  };
  const until = new Date(logout.expiresAt + 2 * LONGEST_SKEW_SECONDS * 1000);
  // The token is used up in the transaction that ends the sessions. So a provider can retry a
  // logout that failed, and nobody can replay one that did not.
  const isFirst = (db: Db) =>
    useOnce(db, snapshot.tenant, sha256(JSON.stringify(["logout", iss, jti])), until);
  if (!(await core.sessions.end(snapshot.tenant, matches, event, isFirst))) {
    return fail(new Refusal("assertion_replayed", "The token has been used before."));
  }
  return c.body(null, 200);
}
