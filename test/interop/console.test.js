// The console in Chromium. With CONSOLE_SHOTS set to a folder, it saves each view there in both
// themes.
import { afterAll, afterEach, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.js";
import { casesTenant } from "../support/cases.js";
import { ADMIN_TOKEN, bearer, keyOf, vouched } from "../support/clients.js";
import { startIdp } from "../support/idp.js";
import { startVerdict } from "../support/server.js";
import { newSigner } from "../support/tokens.js";

const MARKUP = "<img src=x onerror=alert(1)>";
const signer = await newSigner();
const idp = await startIdp(signer);
const server = await startVerdict(
  { acme: casesTenant(signer.provider({ clock_skew_seconds: 0 })), bare: {} },
  { console: true },
);
const browser = await launchBrowser();
const token = await signer.sign({
  sub: "sam@example.com",
  name: "Sam Submitter",
  groups: ["case-submitters"],
});
const complaints = [];
afterAll(() => Promise.all([browser.close(), server.close(), idp.close()]));
afterEach(async () => {
  for (const context of browser.contexts()) {
    expect(await context.pages()[0].locator("main img[src=x], dialog img").count()).toBe(0);
    await context.close();
  }
  expect(complaints.splice(0)).toEqual([]);
});

async function open(view, key = ADMIN_TOKEN) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 940 } });
  page.setDefaultTimeout(10_000);
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on(
    "console",
    (line) => /Content.Security|Trusted/i.test(line.text()) && complaints.push(line.text()),
  );
  await page.goto(`${server.url}/console#/${view}`);
  const user = {
    page,
    press: (name) => page.getByRole("button", { name, exact: true }).click(),
    go: (name) => page.getByRole("link", { name, exact: true }).click(),
    sees: (text, within = "body") => page.locator(within).getByText(text).first().waitFor(),
    async fill(values) {
      for (const [label, value] of Object.entries(values)) {
        await page.getByLabel(label, { exact: true }).fill(value);
      }
    },
    async shot(name) {
      if (!process.env.CONSOLE_SHOTS) {
        return;
      }
      for (const colorScheme of ["dark", "light"]) {
        await page.emulateMedia({ colorScheme });
        await page.screenshot({ path: `${process.env.CONSOLE_SHOTS}/${name}-${colorScheme}.png` });
      }
    },
  };
  await user.sees("Admin key");
  await page.keyboard.insertText(key);
  await page.keyboard.press("Enter");
  await user.sees("Sign out");
  return user;
}

const stored = async () => (await server.api.getConfig({})).config.tenants.acme;

test("scripts cannot read the key, and signing out or revoking it ends the session", async () => {
  const { secret } = await server.api.createClient({
    clientId: "operator",
    permissions: ["admin"],
  });
  const { page, sees, go, fill, press, shot } = await open("explain", secret);
  expect(
    await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length]),
  ).toEqual(["", 0, 0]);
  await page.reload();
  await sees("Why was this person denied?");
  expect(
    await page.getByLabel("Tenant", { exact: true }).locator("option").allTextContents(),
  ).toEqual(["acme"]);
  await press("Sign out");
  await sees("Admin key");
  await page.reload();
  await fill({ "Admin key": "wrong" });
  await press("Sign in");
  await sees("not a live client secret");
  await shot("sign-in");
  await fill({ "Admin key": secret });
  await press("Sign in");
  await sees("Sign out");
  await server.api.revokeClient({ clientId: "operator" });
  await go("Clients");
  await sees("You are signed out");
});

test("Explain marks the failing step", async () => {
  const { page, fill, press, sees, shot } = await open("explain");
  await fill({
    Token: token,
    Action: "cases:read",
    "Resource type": "case",
    "Resource id": "4711",
    "Resource properties": '{"owner": "kim@example.com"}',
  });
  await press("Explain");
  await sees("own-cases", ".culprit");
  await page.getByLabel("Token", { exact: true }).evaluate((box) => box.scrollTo(0, 0));
  await shot("explain");
  await fill({ "Resource properties": '{"owner": "sam@example.com"}' });
  await press("Explain");
  await sees("Granted by rule:own-cases");
  await fill({ Token: await signer.sign({ sub: "x", iss: MARKUP }) });
  await press("Explain");
  await sees(MARKUP, ".culprit");
  await page.getByLabel("Credential").selectOption("subject");
  await fill({ Subject: "ada@example.com" });
  await press("Explain");
  await sees("Granted by role:");
});

test("a provider is tested and added, and an edit keeps what it does not show", async () => {
  const { fill, press, sees, shot } = await open("providers");
  const before = (await stored()).providers.corp;
  await press("Edit corp");
  await press("Save");
  await sees("Saved corp");
  expect((await stored()).providers.corp).toEqual(before);
  await press("Add a provider");
  await fill({ Name: "partners", Issuer: idp.issuer, Audiences: "api://cases", Realm: "partners" });
  await press("Test");
  await sees("has 1 signing key");
  await shot("provider-test");
  await press("Save");
  await sees("partners", "table");
  await shot("providers");
});

test("the second of two admins is told of the conflict, and overwrites nothing", async () => {
  const [first, second] = [await open("sub-tenants"), await open("sub-tenants", keyOf("gateway"))];
  for (const [user, name] of [
    [first, MARKUP],
    [second, "Later"],
  ]) {
    await user.press("Register a sub-tenant");
    await user.fill({ Id: "north", "Display name": name });
  }
  await first.press("Save");
  await first.sees(MARKUP, "table");
  await second.press("Save");
  await second.sees("Someone else changed this first");
  await second.shot("conflict");
  await second.press("Load the latest");
  await second.sees(MARKUP, "table");
  await second.shot("sub-tenants");
});

test("mappings, links and clients take effect", async () => {
  const { page, fill, press, sees, go, shot } = await open("mappings");
  const { assignments: _, ...before } = await stored();
  await press("Add a mapping");
  await page.getByLabel("Applies to").selectOption("claim");
  await fill({ Claim: "team", Value: MARKUP });
  await page.getByLabel("reviewer", { exact: true }).check();
  await press("Save");
  await sees(MARKUP, "table");
  await shot("mappings");
  expect(await stored()).toMatchObject(before);
  const credential = bearer(await signer.sign({ sub: "lee", team: MARKUP }));
  expect((await server.api.authorize({ credential, action: "cases:read" })).allowed).toBe(true);

  await server.api.directorySync({ entries: [{ externalId: "E-7", displayName: MARKUP }] });
  await go("External ids");
  await fill({ Subject: "kim" });
  await press("Look up");
  await fill({ "External id": "E-7" });
  await press("Save the link");
  await sees(MARKUP, "dl");
  await shot("external-ids");

  const works = (key) =>
    server
      .as(key)
      .validateToken({ token })
      .then(
        () => true,
        () => false,
      );
  const takeSecret = async () => {
    const secret = await page.locator(".secret").textContent();
    await press("Done");
    await page.locator("dialog").first().waitFor({ state: "detached" });
    return secret;
  };
  await go("Clients");
  await press("Create a client");
  await fill({ "Client id": "billing", Description: MARKUP });
  await page.getByLabel("decide:").check();
  await shot("client-form");
  await press("Create");
  const old = await takeSecret();
  await press("Rotate billing");
  await page.getByLabel("The old secret works for").selectOption("0");
  await press("Rotate");
  const fresh = await takeSecret();
  expect([await works(old), await works(fresh)]).toEqual([false, true]);
  await sees(MARKUP, "table");
  await shot("clients");
  await press("Revoke billing");
  await press("Revoke");
  await sees("Revoked billing");
  expect(await works(fresh)).toBe(false);
});

test("a denial is followed from the chart to the log and on to Explain", async () => {
  for (let i = 0; i < 30; i++) {
    await server.api.authorize({ credential: vouched(i ? `user${i}` : MARKUP), action: MARKUP });
  }
  await server.api.exchangeToken({ subjectToken: token });
  const { page, fill, press, sees, go, shot } = await open("activity");
  await sees("login.example.com");
  await shot("activity");
  await go("no_grant");
  await sees("user29");
  await shot("audit");
  await press("Older");
  await sees("Page 2");
  await sees(MARKUP, "table");
  await fill({ Subject: "nobody" });
  await press("Filter");
  await sees("No events match");
  await fill({ Subject: MARKUP });
  await press("Filter");
  await press("Details of decision");
  await go("Ask this in Explain");
  await press("Explain");
  await sees(MARKUP, ".culprit");
  await go("Status");
  await sees("Current");
  await shot("status");
  await page.getByLabel("Tenant", { exact: true }).selectOption("bare");
  await sees("No directory yet");
  await go("Activity");
  await sees("No decisions in this period");
  await shot("empty");
  await page.route("**/ListClients", (route) => route.abort());
  await go("Clients");
  await sees("Verdict did not answer");
});
