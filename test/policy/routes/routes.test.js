import fc from "fast-check";
import { expect, test } from "vitest";
import { checkConfig } from "../../../src/config/check.js";
import { parseConfig } from "../../../src/config/load.js";
import { Routes } from "../../../src/policy/routes/routes.js";

const check = (routes) =>
  checkConfig(parseConfig(JSON.stringify({ tenants: { acme: { routes } } }), "test"));
const deadIn = (routes) =>
  check(routes.map((route) => ({ ...route, public: true }))).filter((text) =>
    /never match/.test(text),
  );

const anyRoute = fc.record({
  host: fc.constantFrom("", "", "a.test", "x.a.test", "*.a.test", "*.test"),
  methods: fc.subarray(["GET", "HEAD", "post"]),
  path: fc
    .tuple(fc.array(fc.constantFrom("a", "b", ""), { maxLength: 3 }), fc.constantFrom([], ["**"]))
    .map(
      ([parts, rest]) => `/${[...parts.map((part, i) => part || `{p${i}}`), ...rest].join("/")}`,
    ),
});
const anyRequest = fc.tuple(
  fc.constantFrom("a.test", "x.a.test", "y.x.a.test", "xa.test", "test", "other"),
  fc.constantFrom("GET", "HEAD", "POST", "PUT"),
  fc.array(fc.constantFrom("a", "b", "c"), { maxLength: 4 }),
);

function takes({ host, methods, path }, [name, method, segments]) {
  const pattern = path
    .replace(/\/$/, "")
    .replace("/**", "(/.+)?")
    .replace(/\{\w+\}/g, "[^/]+");
  return (
    (host === "" || host === name || (host[0] === "*" && name.endsWith(host.slice(1)))) &&
    (methods.length === 0 ||
      methods.some(
        (each) => each.toUpperCase() === method || (each === "GET" && method === "HEAD"),
      )) &&
    new RegExp(`^${pattern}$`).test(segments.map((segment) => `/${segment}`).join(""))
  );
}

test("the index finds what a scan for the first match finds", () => {
  fc.assert(
    fc.property(fc.array(anyRoute, { maxLength: 12 }), fc.array(anyRequest), (routes, requests) => {
      const index = new Routes(routes);
      for (const request of requests) {
        expect(index.match(...request)?.order ?? -1).toBe(
          routes.findIndex((route) => takes(route, request)),
        );
      }
    }),
    { seed: 3, numRuns: 500 },
  );
});

test.each([
  [1, [{ path: "/**" }, { path: "/a" }]],
  [1, [{ path: "/a/{id}" }, { path: "/a/new" }]],
  [1, [{ path: "/a/**" }, { path: "/a/" }]],
  [
    1,
    [
      { path: "/a", host: "*.test" },
      { path: "/a", host: "a.test" },
    ],
  ],
  [
    1,
    [
      { path: "/a", methods: ["GET"] },
      { path: "/a", methods: ["HEAD"] },
    ],
  ],
  [1, [["GET"], ["PUT"], ["GET", "PUT"]].map((methods) => ({ path: "/a", methods }))],
  [0, [{ path: "/a/new" }, { path: "/a/{id}" }]],
  [0, [{ path: "/a" }, { path: "/a/**" }]],
  [0, [{ path: "/a", methods: ["GET"] }, { path: "/a" }]],
  [
    0,
    [
      { path: "/a", host: "*.a.test" },
      { path: "/a", host: "a.test" },
    ],
  ],
])("%i of %j can never match", (count, routes) => expect(deadIn(routes)).toHaveLength(count));

test.each([
  [{ public: false }, "exactly one"],
  [{ action: "a" }, "exactly one"],
  [{ public: false, action: "a:*" }, "plain text"],
  [{ shadow: true }, "public route"],
  [{ provider: "nope" }, "unknown provider"],
  [{ path: "/**/a" }, "final **"],
  [{ path: "/:id" }, "{name}"],
  [{ path: "/{a}/{a}" }, "twice"],
  [{ path: "/a?b" }, "query"],
  [{ path: "/a/../b" }, "dot segment"],
  [{ host: "a.test:80" }, "no port"],
  [{ methods: ["*"] }, "not a method"],
])("a route with %j is refused", (fields, words) => {
  expect(() => check([{ path: "/", public: true, ...fields }])).toThrow(words);
});

test.each([
  ["a", "does not start with a slash"],
  ["/a//b", "has an empty segment"],
  ["/a;b", "has a semicolon"],
])("the path %j is refused with no word of the settings for requests", (path, problem) => {
  expect(() => check([{ path, public: true }])).toThrow(new RegExp(`: the path ${problem}$`));
});

test.each([
  ["/{subTenant}", 1],
  ["/{subtenant}", 1],
  ["/{sub_tenant}", 0],
  ["/{sub_tenant}/{subTenant}", 0],
])("%s has %i warnings of a misspelt sub-tenant", (path, count) => {
  const warnings = check([{ path, authenticated: true }]).filter((text) =>
    text.includes("write {sub_tenant}"),
  );
  expect(warnings).toHaveLength(count);
});
