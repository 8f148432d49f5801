import fc from "fast-check";
import { expect, test } from "vitest";
import { canonicalHost, canonicalPath } from "../../../src/policy/routes/path.js";

const LENIENT = { allowEncodedSlash: true, allowDoubleSlash: true, allowSemicolon: true };

test.each([
  ["/", []],
  ["/a/b/", ["a", "b"]],
  ["/a%20b/caf%C3%a9", ["a b", "café"]],
  ["/caf\xc3\xa9", ["café"]],
  ["/%61dmin/a+b", ["admin", "a+b"]],
  ["/.well-known/a..b/100%25", [".well-known", "a..b", "100%"]],
  ["/a%3Fb", ["a?b"]],
  ["/a?next=/../b?c;%", ["a"], "next=/../b?c;%"],
])("%j is read as %j", (target, segments, query = "") => {
  expect(canonicalPath(target)).toEqual({ segments, query });
});

test.each([
  ...["", "*", "a", "http://app.example.com/a", "/a b", "/a\tb", "/a#b", "/a?b, /c"],
  ...[
    "/.",
    "/..",
    "/a/../b",
    "/a/./b",
    "/%2e%2E/b",
    "/.%2e",
    "/..;x/b",
    "/..%20/b",
    "/..%3b/b",
    "/a%2f..%2fb",
  ],
  ...["/a\\b", "/a%5cb", "/a%00", "/a%0d%0a", "/a%7f", "/%", "/%2", "/%zz", "/%u002e"],
  ...["/%c0%ae", "/%ff", "/\xff", "/%ed%a0%80", "/%252e%252e", "/a%252Fb", "/%2525"],
])("%j is ambiguous whatever the tenant allows", (target) => {
  expect(canonicalPath(target, LENIENT).reason).toBe("path_ambiguous");
  expect(canonicalPath(target).reason).toBe("path_ambiguous");
});

test.each([
  ["/a%2Fb", "allowEncodedSlash", ["a/b"]],
  ["//a//b", "allowDoubleSlash", ["a", "b"]],
  ["/a;v=1/b", "allowSemicolon", ["a", "b"]],
])("%j needs %s", (target, setting, segments) => {
  expect(canonicalPath(target, { ...LENIENT, [setting]: false }).reason).toBe("path_ambiguous");
  expect(canonicalPath(target, { [setting]: true }).segments).toEqual(segments);
});

test("a URL parser reads every accepted path as the same segments", () => {
  const pieces = "/ / / a b . .. %2e %2F %5c \\ ; %20 %25 % ? # %C3%A9 %00 2e %61".split(" ");
  let accepted = 0;
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 7 }), (parts) => {
      const target = `/${parts.join("")}`;
      const { segments } = canonicalPath(target);
      if (!segments) {
        return;
      }
      accepted++;
      const { pathname } = new URL(target, "http://app.example.com");
      expect(decodeURIComponent(pathname).split(/[/\\]/).filter(Boolean)).toEqual(segments);
    }),
    { seed: 3, numRuns: 5000 },
  );
  expect(accepted).toBeGreaterThan(500);
});

test("any letters, digits and spaces survive encoding", () => {
  const segment = fc.string({ unit: fc.constantFrom(..."aZ0 é漢😀?#&+@"), minLength: 1 });
  fc.assert(
    fc.property(fc.array(segment), (segments) => {
      expect(canonicalPath(`/${segments.map(encodeURIComponent).join("/")}`).segments).toEqual(
        segments,
      );
    }),
    { seed: 3 },
  );
});

test.each([
  ["App.Example.COM.:8443", "app.example.com"],
  ["[::1]:80", "[::1]"],
  ...["", "a.example, b.example", "a@b.example", "a..example", "a.example/b"].map((host) => [
    host,
    undefined,
  ]),
])("the host %j is %j", (host, name) => expect(canonicalHost(host)).toBe(name));
