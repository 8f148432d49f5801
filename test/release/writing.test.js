import { beforeAll, describe, expect, test } from "vitest";
import { ask, call, cookieIn, form, rpc, SITE, scim, scimPatch, send } from "./fixture.js";
import { FIXTURES, useFixture } from "./opened.js";

describe.each(FIXTURES)("on top of the $kind data of version $version", (fixture) => {
  const opened = useFixture(fixture);
  const { credentials, document, scimIds } = fixture.record;
  beforeAll(() => opened.start());

  const admin = (method, body) =>
    call(opened.url, rpc(`AdminService/${method}`, { tenant: "acme", ...body }));
  const auth = (method, body) =>
    call(opened.url, rpc(`AuthService/${method}`, { tenant: "acme", ...body }));
  const tokenOf = (name) => credentials[name].credential.token;
  const tokenCredential = (token) => ({ credential: { token } });

  /** `who` is a recorded credential's name, or part of a request. */
  async function reasonFor(who) {
    const { tenant = "acme", credential, taskId } = credentials[who] ?? who;
    return (await auth("Authorize", { tenant, credential, taskId, action: "cases:read" })).reason;
  }

  async function exchange(name) {
    const { tenant } = credentials[name];
    const { accessToken } = await auth("ExchangeToken", { tenant, subjectToken: tokenOf(name) });
    return { tenant, credential: { token: accessToken } };
  }

  async function expectChange(names, change, reason) {
    const reasons = () => Promise.all(names.map(reasonFor));
    expect(await reasons()).toEqual(names.map(() => "granted"));
    await change();
    expect(await reasons()).toEqual(names.map(() => reason));
  }

  test("the same file changes nothing, and brings nothing back", async () => {
    const { tenants } = await admin("ApplyConfig", { tenant: "", document });
    expect(tenants.map(({ changed = [] }) => changed)).toEqual([[], [], []]);
    for (const [name, { reason }] of Object.entries(credentials)) {
      expect(await reasonFor(name), name).toBe(reason);
    }
  });

  test("an edited configuration keeps its sealed secrets, tokens and sessions", async () => {
    const { config } = await admin("GetConfig");
    config.tenants.acme.roles.auditor = { scopes: ["audit:read"] };
    const { tenants } = await admin("ApplyConfig", { config });
    expect(tenants[0].changed).toEqual(["roles.auditor"]);
    for (const [name, { reason }] of Object.entries(credentials)) {
      expect(await reasonFor(name), name).toBe(reason);
    }
  });

  test.each([
    "exchanged",
    "delegated on to a client",
    "client_credentials",
    "signed with a stored ES256 key",
    "signed with an ephemeral key",
    "signed by the component edge",
    "SAML session",
  ])("a token is exchanged: %s", async (name) => {
    expect(await reasonFor(await exchange(name))).toBe("granted");
  });

  test("a generated secret gets a token", async () => {
    const fields = { grant_type: "client_credentials" };
    const headers = { "x-api-key": credentials["generated secret"].credential.apiKey };
    const { access_token } = await call(opened.url, form("/t/acme/oauth/token", fields, headers));
    expect(await reasonFor(tokenCredential(access_token))).toBe("granted");
  });

  test("tokens outlive a rotation of their key", async () => {
    const rotate = () => admin("RotateSigningKey", { tenant: "globex", publishAheadSeconds: 0 });
    await expectChange(["signed with a stored ES256 key"], rotate, "granted");
  });

  test("a session is refreshed, and ended", async () => {
    const post = (path, cookie) => ({
      method: "POST",
      path: `/t/acme/${path}`,
      headers: { cookie, origin: SITE },
    });
    const refreshed = await send(
      opened.url,
      post("refresh", `verdict_session=${tokenOf("OIDC session")}`),
    );
    const cookie = cookieIn(refreshed, "verdict_session");
    expect(await reasonFor("OIDC session")).toBe("token_revoked");
    const logOut = () => call(opened.url, post("logout", cookie));
    await expectChange([tokenCredential(cookie.split("=")[1])], logOut, "token_revoked");
  });

  test("revoking a token reaches what either build exchanged from it", async () => {
    const family = ["exchanged", "exchanged again", await exchange("exchanged again")];
    await expectChange(
      family,
      () => admin("RevokeToken", { token: tokenOf("exchanged") }),
      "token_revoked",
    );
  });

  test("revoking an actor reaches the tokens in which it acts", async () => {
    const revoke = () => admin("RevokeSubject", { subject: "hal@example.com" });
    await expectChange(
      ["delegated to a person", "delegated on to a client"],
      revoke,
      "token_revoked",
    );
  });

  test("revoking a client reaches its tokens and secrets", async () => {
    await expectChange(
      ["of a generated client"],
      () => admin("RevokeClient", { clientId: "billing" }),
      "token_revoked",
    );
    expect(await reasonFor("generated secret")).toBe("credential_rejected");
    expect(await reasonFor("secret within its overlap")).toBe("credential_rejected");
  });

  test("deleting a provider ends the tokens that were exchanged for its own", async () => {
    const remove = () => admin("DeleteProvider", { name: "partners" });
    await expectChange(
      ["checked with a sealed secret", "exchanged in a sub-tenant"],
      remove,
      "issuer_unknown",
    );
  });

  test("a sync disables one person, and brings two back", async () => {
    const entries = [
      { externalId: "e1", subject: "ann@example.com", disabled: true },
      { externalId: "e2", subject: "bob@example.com", groups: ["readers"] },
      { externalId: "e3", subject: "cat@example.com", groups: ["readers"] },
    ];
    const sync = () => auth("DirectorySync", { source: "hr", entries });
    await expectChange(["person in two sources", "bound to a task"], sync, "principal_disabled");
    expect(await reasonFor("disabled person")).toBe("granted");
    expect(await reasonFor("removed person")).toBe("granted");
  });

  test("SCIM edits its users, knows their names, and adds one at the end", async () => {
    const deactivate = () =>
      call(opened.url, scim("PATCH", `/Users/${scimIds.kim}`, scimPatch("active", false)));
    await expectChange(["renamed SCIM user"], deactivate, "principal_disabled");

    const create = (userName) =>
      ask(
        opened.url,
        scim("POST", "/Users", {
          schemas: ["urn:ietf:params:scim:schemas:core:2.0:User"],
          userName,
        }),
      );
    expect((await create("hal@example.com")).status).toBe(409);
    const { body } = await create("lou@example.com");
    const { Resources } = await call(opened.url, scim("GET", "/Users"));
    expect(Resources.map(({ id }) => id)).toEqual([scimIds.hal, scimIds.ivy, scimIds.kim, body.id]);
  });

  test("a restart keeps all of it", async () => {
    const reasons = async () => {
      const found = {};
      for (const name of Object.keys(credentials)) {
        found[name] = await reasonFor(name);
      }
      return found;
    };
    const before = await reasons();
    await opened.stop();
    await opened.start();
    expect(await reasons()).toEqual(before);
  });
});
