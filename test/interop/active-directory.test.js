import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { DOMAIN, dnOf, PASSWORD, startSamba } from "../support/samba.js";
import { useTenants } from "../support/tenants.js";

const COMPATIBLE = `CN=Pre-Windows 2000 Compatible Access,CN=Builtin,${DOMAIN}`;
const AUTHENTICATED_USERS = `CN=S-1-5-11,CN=ForeignSecurityPrincipals,${DOMAIN}`;
/** `schemaIDGUID`s, by which an access rule names an attribute. */
const ACCOUNT_EXPIRES = "bf967915-0de6-11d0-a285-00aa003049e2";
const MEMBER = "bf9679c0-0de6-11d0-a285-00aa003049e2";

const newTenant = useTenants();
let samba;
beforeAll(async () => {
  samba = await startSamba();
  for (const name of ["reader", "ann", "bob", "cy"]) {
    await samba.addUser(name);
  }
  await samba.change(dnOf("bob"), "replace", "userAccountControl", "514");
  await samba.addGroup("team", [dnOf("ann"), dnOf("bob")]);
  await samba.addGroup("case-reviewers", [dnOf("team")]);
  await samba.addGroup("suspended", [dnOf("cy")]);
});
afterAll(() => samba?.close());

async function setUp(more) {
  const ldap = {
    url: samba.url,
    bind_dn: dnOf("reader"),
    bind_password: PASSWORD,
    base_dn: DOMAIN,
    ...more,
  };
  const pulling = await newTenant({ directory: { ldap: { corp: { ldap, every_seconds: 0 } } } });
  const checking = await newTenant({
    providers: { corp: { type: "ldap", ldap, cache_seconds: 0 } },
  });
  return {
    pull: () => pulling.api.pullDirectory({ source: "corp" }),
    listed: (sub) => pulling.resolve({ sub }),
    signIn: (username) =>
      checking.api.resolveIdentity({
        credential: { kind: { case: "password", value: { username, password: PASSWORD } } },
      }),
  };
}

test.each(["walk", "active_directory"])(
  "status and nested groups are read, with nested_groups: %s",
  async (how) => {
    const { pull, listed, signIn } = await setUp({ nested_groups: how });
    await pull();
    const groups = ["Domain Users", "Users", "case-reviewers", "team"];
    expect((await listed("ann")).groups).toEqual(groups);
    expect((await signIn("ann")).identity.groups).toEqual(groups);
    expect(await listed("bob")).toBe("principal_disabled");
    expect((await signIn("bob")).reason).toBe("credential_rejected");
  },
);

test("an account that may not read userAccountControl enables nobody", async () => {
  const { pull, listed, signIn } = await setUp();
  await pull();
  await samba.change(COMPATIBLE, "delete", "member", AUTHENTICATED_USERS);
  onTestFinished(() => samba.change(COMPATIBLE, "add", "member", AUTHENTICATED_USERS));

  await expect(pull()).rejects.toThrow(/userAccountControl of CN=.* is hidden/);
  expect(await listed("bob")).toBe("principal_disabled");
  expect(await signIn("ann")).toMatchObject({
    reason: "provider_unavailable",
    message: expect.stringContaining("userAccountControl"),
  });
});

test("a group whose members are hidden keeps them", async () => {
  await samba.hide(dnOf("suspended"), MEMBER);
  const { pull, listed, signIn } = await setUp();
  await pull();
  expect((await listed("cy")).groups).toContain("suspended");
  expect((await signIn("cy")).identity.groups).toContain("suspended");
});

test("one person's hidden accountExpires fails the pull", async () => {
  await samba.addUser("dee");
  onTestFinished(() => samba.asAdministrator((client) => client.del(dnOf("dee"))));
  await samba.hide(dnOf("dee"), ACCOUNT_EXPIRES);
  await expect((await setUp()).pull()).rejects.toThrow("accountExpires of CN=dee");
});
