import fc from "fast-check";
import { expect, test } from "vitest";
import { loginUrl, returnAddress } from "../../../src/services/sign-on/addresses.js";

const signOn = {
  baseUrl: "https://auth.example.com/t/acme",
  returnUrls: ["https://app.example.com:8443/cases"],
};
const site = { config: { signOn } };
const APP = signOn.returnUrls[0];

test.each([
  ["", APP],
  ["/a?b#c", "https://auth.example.com/a?b#c"],
  [`${APP}/1`, `${APP}/1`],
])("%j is allowed", (wanted, address) => expect(returnAddress(site, wanted)).toBe(address));

test.each([
  "//other.example",
  "/\\other.example",
  "/\t/other.example",
  "javascript:alert(1)",
  "http://auth.example.com/",
  "https://auth.example.com.other.example/",
  "https://auth.example.com@other.example/",
  "https://user@auth.example.com/",
  "https://app.example.com/cases",
  `${APP}-old`,
  `${APP}/%2e%2e/admin`,
])("%j is not", (wanted) => expect(returnAddress(site, wanted)).toBeUndefined());

test("an address that would not fit a cookie once encoded is refused", () => {
  for (const wanted of [`/${"é".repeat(900)}`, `/?${"\\".repeat(1500)}`]) {
    expect(returnAddress(site, wanted)).toBeUndefined();
  }
});

test("whatever is asked, the browser stays under an allowed address", () => {
  const starts = fc.constantFrom("", "/", APP, "https://auth.example.com", "https://");
  const piece = fc.constantFrom(
    ..."/\\@:.?#\t\r\n é",
    "..",
    "%2e",
    "%2f",
    "other.example",
    "auth.example.com",
    "cases",
  );
  let allowed = 0;
  fc.assert(
    fc.property(starts, fc.array(piece), (start, pieces) => {
      const address = returnAddress(site, start + pieces.join(""));
      if (address === undefined) {
        return;
      }
      allowed++;
      expect(address).toMatch(
        /^https:\/\/(auth\.example\.com\/|app\.example\.com:8443\/cases($|[/?#]))[!-~]*$/,
      );
      expect(new URL(address).href).toBe(address);
    }),
    { seed: 5, numRuns: 5000 },
  );
  expect(allowed).toBeGreaterThan(500);
});

test("the login link returns only to an allowed host, on its port", () => {
  const back = (host) =>
    new URL(loginUrl(site, host, "/cases/1", "")).searchParams.get("return_to");
  expect(back("app.example.com")).toBe(`${APP}/1`);
  expect(back("other.example")).toBeNull();
});
