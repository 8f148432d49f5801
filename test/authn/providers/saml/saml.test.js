import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { encrypt, IDP, idpMetadata, inSeconds, response } from "../../../support/saml.js";
import { startVerdict } from "../../../support/server.js";
import { moveClock, useTenants } from "../../../support/tenants.js";
import {
  BASE,
  email,
  groups,
  idpKey,
  nextKey,
  ourKey,
  setUpSaml,
  signed,
  usual,
} from "./sign-on.js";

const X = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims";
const M = "http://schemas.microsoft.com";

const newTenant = useTenants();
const setUp = (saml, provider) => setUpSaml(newTenant, saml, provider);

const SAM = { subject: "sam-1", email, groups };

test("the request asks for no way of authenticating, and its cookie survives a cross-site POST", async () => {
  const { reply, request } = await (await setUp()).start();
  expect(reply.headers.get("location")).toContain(`${IDP}/sso?`);
  expect(request).toContain(`AssertionConsumerServiceURL="${BASE}/saml/acs"`);
  expect(request).not.toContain("RequestedAuthnContext");
  expect(reply.headers.get("set-cookie").split("; ")).toEqual(
    expect.arrayContaining(["SameSite=None", "Secure", "HttpOnly"]),
  );
  expect((await (await setUp({ authn_context: ["urn:x:mfa"] })).start()).request).toMatch(
    /RequestedAuthnContext.*urn:x:mfa/,
  );
});

test("our metadata has our names and certificate", async () => {
  const xml = await (
    await (await setUp({ entity_id: "urn:x:verdict" })).call("/saml/metadata")
  ).text();
  for (const part of ['entityID="urn:x:verdict"', `Location="${BASE}/saml/acs"`, ourKey.base64]) {
    expect(xml.replace(/\s/g, "")).toContain(part);
  }
});

describe("attributes", () => {
  const name = "Sam Søren";
  test.each([
    ["plain", { email, displayName: name, memberOf: groups }],
    [
      "Shibboleth",
      {
        "urn:oid:0.9.2342.19200300.100.1.3": email,
        "urn:oid:2.16.840.1.113730.3.1.241": name,
        "urn:oid:1.3.6.1.4.1.5923.1.5.1.1": groups,
      },
    ],
    [
      "Entra",
      {
        [`${X}/emailaddress`]: email,
        [`${M}/identity/claims/displayname`]: name,
        [`${M}/ws/2008/06/identity/claims/groups`]: groups,
      },
    ],
    [
      "ADFS",
      { [`${X}/emailaddress`]: email, name, "http://schemas.xmlsoap.org/claims/Group": groups },
    ],
    [
      "Keycloak",
      [["email", email], ["name", name], ...groups.map((each) => ["Role", each])],
      { groups: "Role" },
    ],
    [
      "chosen",
      { post: email, called: name, teams: groups },
      { email: "post", name: "called", groups: "teams" },
    ],
  ])("%s names", async (_, attributes, claims) => {
    const session = await (await setUp({}, { claims })).signOn({ attributes });
    expect(session).toMatchObject({
      ...SAM,
      display_name: name,
      location: "https://app.example.com/cases",
    });
  });

  test("Entra's object id, tenant id and roles", async () => {
    const role = `${M}/ws/2008/06/identity/claims/role`;
    const { signOn } = await setUp(
      {},
      { claims: { subject: ["oid"], groups: role }, require: { tid: ["t"] } },
    );
    const attributes = {
      email,
      [role]: groups,
      [`${M}/identity/claims/objectidentifier`]: "o",
      [`${M}/identity/claims/tenantid`]: "t",
    };
    expect(await signOn({ attributes })).toMatchObject({ subject: "o", groups });
  });

  test("a NameID alone will do when it is an address, and a transient one is never the subject", async () => {
    const { signOn } = await setUp({}, { default_roles: ["reviewer"] });
    const format = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";
    for (const attributes of [{}, { email: "" }]) {
      expect(await signOn({ nameId: email, format, attributes })).toMatchObject({
        subject: email,
        email,
      });
    }
    expect(
      await signOn({ format: "urn:oasis:names:tc:SAML:2.0:nameid-format:transient" }),
    ).toMatchObject({
      subject: email,
    });
  });

  test("group overage is not an empty or a short list", async () => {
    const { signOn } = await setUp({}, { default_roles: ["reviewer"] });
    const attributes = { email, [`${M}/claims/groups.link`]: "https://graph.example.com/x" };
    expect(await signOn({ attributes })).toBe("groups_unknown");
    expect(await signOn({ attributes: { ...attributes, memberOf: "case-reviewers" } })).toBe(
      "groups_unknown",
    );
  });

  test("a comment does not cut a signed name short", async () => {
    const split = (xml) => usual(xml).replace("ada@example.com", "$&<!---->");
    expect((await (await setUp()).signOn({ nameId: "ada@example.com.test" }, split)).subject).toBe(
      "ada@example.com.test",
    );
  });
});

describe("signatures and encryption", () => {
  test("the assertion, the response or both may be signed", async () => {
    const { signOn } = await setUp();
    for (const wrap of [usual, (xml) => signed(response(xml)), (xml) => signed(usual(xml))]) {
      expect(await signOn({}, wrap)).toMatchObject(SAM);
    }
  });

  const forms = [
    ...["aes-128-cbc", "aes-256-cbc", "aes-128-gcm", "aes-256-gcm"].map((cipher) => ({ cipher })),
    ...["sha256", "sha512"].flatMap((digest) => [
      { digest },
      { digest, mgf: "sha1" },
      { digest, mgf: digest },
    ]),
  ];
  test.each(forms)("encrypted with %j, in both layouts, signed inside or out", async (form) => {
    const { signOn } = await setUp();
    for (const sibling of [false, true]) {
      const seal = (xml) => response(encrypt(xml, ourKey, { ...form, sibling }));
      expect(await signOn({}, (xml) => seal(signed(xml)))).toMatchObject(SAM);
      expect(await signOn({}, (xml) => signed(seal(xml)))).toMatchObject(SAM);
    }
  });

  const forge = (xml) => xml.replace("sam-1", "ada@example.com");
  const renamed = (xml) => forge(xml).replace(' ID="', ' ID="_x');
  const seal = (xml) => encrypt(xml, ourKey);
  const SIGNATURE = /<Signature.*<\/Signature>/s;
  const around = (xml) =>
    renamed(xml).replace("</a:Conditions>", `$&<a:Advice>${signed(xml)}</a:Advice>`);
  const moved = (xml) =>
    renamed(signed(xml)).replace("</a:Conditions>", `$&<a:Advice>${xml}</a:Advice>`);
  test.each(
    Object.entries({
      unsigned: response,
      "signed by a stranger": (xml) => response(signed(xml, nextKey)),
      altered: (xml) => forge(usual(xml)),
      "altered in a signed response": (xml) => forge(signed(response(xml))),
      "beside a forgery": (xml) => response(renamed(xml) + signed(xml)),
      "inside a forgery": (xml) => response(around(xml)),
      "with its signature moved to a forgery": (xml) => response(moved(xml)),
      "in a signed response inside a forged one": (xml) => {
        const real = signed(response(xml));
        return response(
          `${SIGNATURE.exec(real)}<p:Extensions>${real.replace(SIGNATURE, "")}</p:Extensions>${renamed(xml)}`,
        );
      },
      "encrypted but unsigned": (xml) => response(seal(xml)),
      "encrypted and altered": (xml) => response(seal(forge(signed(xml)))),
      "encrypted in a stranger's response": (xml) => signed(response(seal(xml)), nextKey),
      "encrypted inside a forgery": (xml) => response(seal(around(xml))),
      "encrypted with its signature moved": (xml) => response(seal(moved(xml))),
      "encrypted beside a forgery": (xml) => response(seal(signed(xml)) + renamed(xml)),
      "encrypted twice over": (xml) => response(seal(signed(xml)) + seal(renamed(xml))),
      "encrypted and added to a signed failure": (xml) =>
        signed(response("", "Responder")).replace("</p:Status>", `$&${seal(xml)}`),
      "encrypted and hidden in the signature of a failure": (xml) =>
        signed(response("", "Responder")).replace(
          "</Signature>",
          `<Object>${seal(xml)}</Object>$&${seal(xml)}`,
        ),
      "encrypted to another key": (xml) => response(encrypt(signed(xml), nextKey)),
      "encrypted with Triple DES": (xml) =>
        response(encrypt(signed(xml), ourKey, { cipher: "des-ede3-cbc" })),
      "cut short": (xml) => usual(xml).slice(0, 900),
    }),
  )("refused: %s", async (_, wrap) =>
    expect(await (await setUp()).signOn({}, wrap)).toBe("signature_invalid"),
  );

  test("every signing or unlabelled certificate is trusted, and no other", async () => {
    const metadata = idpMetadata([
      { ...idpKey, use: "signing" },
      nextKey,
      { ...ourKey, use: "encryption" },
    ]);
    const { signOn } = await setUp({ metadata });
    for (const inside of [(xml) => xml, seal]) {
      const by = (key) => signOn({}, (xml) => response(inside(signed(xml, key))));
      expect([await by(idpKey), await by(nextKey), await by(ourKey)]).toMatchObject([
        SAM,
        SAM,
        "signature_invalid",
      ]);
    }
  });

  test("a rollover at the metadata URL, and an outage there", async () => {
    let metadata = idpMetadata([idpKey]);
    let fetches = 0;
    const host = createServer((_, reply) => {
      fetches++;
      reply.writeHead(metadata ? 200 : 503).end(metadata);
    }).listen(0, "127.0.0.1");
    await once(host, "listening");
    onTestFinished(() => host.close());
    moveClock();
    const { signOn, call } = await setUp({
      metadata: "",
      metadata_url: `http://127.0.0.1:${host.address().port}/`,
    });
    const by = (key) => signOn({}, (xml) => response(signed(xml, key)));
    expect(await by(idpKey)).toMatchObject(SAM);
    metadata = idpMetadata([nextKey]);
    expect([await by(nextKey), await by(idpKey), await by(idpKey), fetches]).toMatchObject([
      SAM,
      "signature_invalid",
      "signature_invalid",
      2,
    ]);
    metadata = "";
    moveClock(11);
    expect([await by(idpKey), await by(nextKey)]).toMatchObject(["signature_invalid", SAM]);
    moveClock(3600);
    expect((await call("/login")).headers.get("x-auth-reason")).toBe("provider_unavailable");
  });
});

describe("a well-signed assertion", () => {
  test.each([
    ["expired", "token_expired", { notOnOrAfter: inSeconds(-120) }],
    ["past its time for delivery", "token_expired", { confirmBy: inSeconds(-120) }],
    ["early", "token_not_yet_valid", { notBefore: inSeconds(3600) }],
    ["for a session that is over", "token_expired", { sessionEnds: inSeconds(-120) }],
    ["with an unreadable end of session", "token_malformed", { sessionEnds: "soon" }],
    ["for another audience", "audience_mismatch", { audience: "urn:x:other" }],
    ["for no audience", "audience_mismatch", { audience: "" }],
    ["for another recipient", "audience_mismatch", { recipient: "https://other.example.com/acs" }],
    ["not for a bearer", "audience_mismatch", { method: "holder-of-key" }],
    ["from another issuer", "issuer_unknown", { issuer: "urn:x:other" }],
    ["unsolicited", "state_mismatch", { inResponseTo: "" }],
    ["for another request", "state_mismatch", { inResponseTo: "_other" }],
    ["without an email", "missing_claim", { attributes: { memberOf: groups } }],
    ["with an empty email", "missing_claim", { attributes: { email: "", memberOf: groups } }],
  ])("%s is %s", async (_, reason, fields) => {
    const { signOn } = await setUp();
    expect(await signOn(fields)).toBe(reason);
    expect(await signOn(fields, (xml) => response(encrypt(signed(xml), ourKey)))).toBe(reason);
  });

  test("must expire", async () => {
    const wrap = (xml) => response(encrypt(signed(xml), ourKey));
    expect(await (await setUp()).signOn({ notOnOrAfter: "", confirmBy: "" }, wrap)).toBe(
      "token_malformed",
    );
  });

  test("is refused in another browser, even where the IdP may start a sign-on", async () => {
    const { start, make, post } = await setUp({ allow_idp_initiated: true });
    for (const cookie of ["", (await start()).cookie]) {
      expect(await post(usual(make(await start())), { cookie })).toBe("state_mismatch");
    }
  });

  test("is used once, across replicas and in any envelope", async () => {
    const { server, start, make, post } = await setUp();
    const replica = await startVerdict(undefined, { databaseUrl: server.databaseUrl });
    onTestFinished(() => replica.close());
    const { cookie, inResponseTo } = await start();
    const xml = signed(make({ inResponseTo }));
    const results = await Promise.all(
      [server, replica, server].map((replica) => post(response(xml), { cookie, replica })),
    );
    expect(results.map((each) => each.subject ?? each).sort()).toEqual([
      "assertion_replayed",
      "assertion_replayed",
      "sam-1",
    ]);
    expect(await post(response(encrypt(xml, ourKey)), { cookie, replica })).toBe(
      "assertion_replayed",
    );
  });

  test("may be unsolicited where that is allowed, and leads only to an allowed address", async () => {
    const { make, post } = await setUp({ allow_idp_initiated: true });
    const to = async (RelayState) => (await post(usual(make()), { RelayState })).location;
    expect(await to("/cases/1")).toBe("https://app.example.com/cases/1");
    expect(await to("https://other.example.com/")).toBe("https://app.example.com/");
  });

  test("can shorten the session", async () => {
    moveClock();
    const sessionEnds = inSeconds(600);
    expect((await (await setUp()).signOn({ sessionEnds })).expires_at).toBe(sessionEnds);
  });
});

test("the IdP's refusal, a DOCTYPE and an empty form each have their reason", async () => {
  const { post, signOn } = await setUp();
  expect(await post(response("", "Responder"))).toBe("credential_rejected");
  expect(await signOn({}, (xml) => `<!DOCTYPE a>${usual(xml)}`)).toBe("token_malformed");
  expect(await post("")).toBe("token_missing");
});
