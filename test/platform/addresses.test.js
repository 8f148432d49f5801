import { expect, test } from "vitest";
import { isLinkLocal, urlProblem } from "../../src/platform/addresses.js";

test.each([
  "169.254.0.0",
  "169.254.255.255",
  "fe80::1",
  "[FEBF::1]",
  "fe80::1%eth0",
  "::ffff:169.254.1.1",
  "::ffff:a9fe:101",
  "64:ff9b::a9fe:101",
  "2002:a9fe:101::",
  "fd00:ec2::254",
  "100.100.100.200",
])("%s is off limits", (host) => expect(isLinkLocal(host)).toBe(true));

test.each([
  "169.253.255.255",
  "169.255.0.0",
  "10.0.0.1",
  "127.0.0.1",
  "::1",
  "fec0::1",
  "example.com",
  "",
])("%j is not link-local", (host) => expect(isLinkLocal(host)).toBe(false));

test.each([
  ["https://0xa9fe0101/", /link-local/],
  ["https://2851995905/", /link-local/],
  ["https://[::ffff:169.254.1.1]/", /link-local/],
  ["http://localhost.example.com/", /plain HTTP/],
  ["https://user:pass@example.com/", /password/],
  ["file:///keys.json", /not an HTTPS URL/],
  ["keys", /not a URL/],
])("the URL %s is refused", (url, cause) => expect(urlProblem(url, false)).toMatch(cause));

test("plain HTTP needs loopback or allow_http, which does not open link-local addresses", () => {
  for (const host of ["localhost", "127.8.0.1", "[::1]"]) {
    expect(urlProblem(`http://${host}/`, false)).toBeUndefined();
  }
  expect(urlProblem("http://example.com/", true)).toBeUndefined();
  expect(urlProblem("http://169.254.1.1/", true)).toMatch(/link-local/);
});
