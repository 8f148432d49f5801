import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { readCookie } from "../../../src/api/gateway/find-credential.js";
import { basicOf } from "../../../src/api/headers.js";
import { parseJws } from "../../../src/authn/jwt/jws.js";
import { canonicalDn } from "../../../src/authn/providers/ldap/dn.js";
import { Refusal } from "../../../src/platform/refusal.js";
import { ScopeIndex } from "../../../src/policy/scope-index.js";
import { includes, overlaps } from "../../../src/policy/scope-pattern.js";
import { casesTenant } from "../../support/cases.js";
import { keyOf } from "../../support/clients.js";
import { CHECK, checkRequest, field, readCheckResponse } from "../../support/envoy.js";
import { framed, send } from "../../support/raw-http.js";
import { startVerdict } from "../../support/server.js";
import { newSigner } from "../../support/tokens.js";
import { head } from "./calls.js";

const signer = await newSigner();
const server = await startVerdict({ acme: casesTenant(signer.provider()) });
afterAll(server.close);

const holds = (numRuns, ...property) =>
  fc.assert(fc.asyncProperty(...property), { seed: 7, numRuns });
const textOf = (pieces, maxLength = 12) =>
  fc.array(fc.constantFrom(...pieces), { maxLength }).map((all) => all.join(""));
const edit = fc.tuple(fc.nat(), fc.nat(2), fc.uint8Array({ maxLength: 3 }));
const damaged = (bytes) =>
  fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) =>
    edits.reduce((now, [place, cut, put]) => {
      const at = place % (now.length + 1);
      return Buffer.concat([now.subarray(0, at), put, now.subarray(at + cut)]);
    }, Buffer.from(bytes)),
  );
const framesOf = (message) =>
  fc.oneof(
    damaged(framed(message)),
    damaged(message).map((bytes) => framed(bytes)),
    fc
      .tuple(fc.nat(255), fc.nat(2 ** 32 - 1))
      .map(([flags, length]) => framed(message, flags, length)),
    fc
      .array(fc.nat(3), { maxLength: 3 })
      .map((flags) => Buffer.concat(flags.map((each) => framed(message, each)))),
  );
const grpc = (method, body, encoding) =>
  send(server.url, {
    ...head(method, "gateway", { "content-type": "application/grpc", "grpc-encoding": encoding }),
    body,
  });
const encodings = fc.constantFrom("identity", "identity", "gzip", "br");

test.each(["Authorize", "BatchAuthorize", "StreamDirectorySync"])(
  "damaged frames for %s get a status, and no allow",
  (method) =>
    holds(80, framesOf(field(2, field(2, "a.b.c"))), encodings, async (body, encoding) => {
      const reply = await grpc(method, body, encoding);
      expect(reply.headers["grpc-status"]).toMatch(/^\d+$/);
      expect(reply.body.includes("granted")).toBe(false);
    }),
);

test("damaged frames from Envoy get an explicit denial", () =>
  holds(
    120,
    framesOf(checkRequest({ tenant: "acme", path: "/cases" })),
    encodings,
    async (body, encoding) => {
      const reply = await grpc(CHECK, body, encoding);
      expect(reply.headers["grpc-status"]).toBe("0");
      expect(readCheckResponse(reply.body.subarray(5)).code).not.toBe(0);
    },
  ));

test("a damaged token is never valid", async () => {
  const token = await signer.sign({ sub: "ada@example.com" });
  expect((await server.api.validateToken({ token })).valid).toBe(true);
  await holds(200, damaged(token).map(String), async (other) => {
    expect((await server.api.validateToken({ token: other })).valid).toBe(other === token);
  });
});

test("a JWS is refused, or is exactly its parts", () => {
  const json = fc.oneof(
    fc.jsonValue(),
    fc.record({ alg: fc.constant("RS256"), x: fc.jsonValue() }),
  );
  const encoded = json.map((value) => Buffer.from(JSON.stringify(value)).toString("base64url"));
  const part = fc.oneof({ arbitrary: encoded, weight: 4 }, textOf("eyJ0=._- "));
  return holds(1000, part, part, textOf("AQw=", 4), async (...parts) => {
    const jws = parseJws(parts.join("."));
    if (!(jws instanceof Refusal)) {
      expect(`${jws.signed}.${jws.signature.toString("base64url")}`).toBe(parts.join("."));
    }
  });
});

test("no form without the secret gets a token, or a server error", () => {
  const pieces = [
    "grant_type=client_credentials&",
    "client_id=gateway&",
    "client_secret=",
    "scope=",
    "token=",
    ..."&=%+;*é",
    "%00",
    "%ff",
    keyOf("gateway").slice(1),
  ];
  const basic = fc.option(textOf(["gateway", ":", "%", "\0", "%00", "é"]), { nil: undefined });
  return holds(
    150,
    fc.constantFrom("token", "introspect", "revoke"),
    textOf(pieces),
    basic,
    async (route, body, pair) => {
      const headers = { "content-type": "application/x-www-form-urlencoded" };
      if (pair) {
        headers.authorization = `Basic ${Buffer.from(pair).toString("base64")}`;
      }
      expect([400, 401, 429]).toContain(
        (await send(server.url, { path: `/t/acme/oauth/${route}`, headers, body })).status,
      );
    },
  );
});

test("a cookie is found among any neighbours, and never inside one", () => {
  const junk = fc.array(textOf(["xid=", "idx=", "a=id=", '"', " ", ",", "%"]), { maxLength: 4 });
  return holds(1000, junk, junk, async (before, after) => {
    expect(readCookie([...before, " id=v=1", ...after, "id=late"].join(";"), "id")).toBe("v=1");
    expect(readCookie([...before, ...after].join(";"), "id")).toBe("");
  });
});

test("Basic credentials split at the first colon", () =>
  holds(
    1000,
    fc.string({ unit: "grapheme" }),
    fc.string({ unit: "grapheme" }),
    async (name, password) => {
      const username = name.replaceAll(":", "");
      const encoded = Buffer.from(`${username}:${password}`).toString("base64");
      expect(basicOf(`bAsic ${encoded}`)).toEqual({ username, password });
      expect(basicOf(`Basic ${encoded},${name}`)).toBeUndefined();
    },
  ));

test("scope patterns cover what a regular expression says they do", () => {
  const covers = (pattern, action) => {
    const source = pattern.replace(/:\*$/, "#").replaceAll("*", "[^:]*").replace("#", "(:.*)?");
    return pattern === "*" || new RegExp(`^${source}$`).test(action);
  };
  return holds(
    5000,
    textOf("ab:*", 5),
    textOf("ab:*", 5),
    textOf("ab:*", 5),
    async (outer, inner, action) => {
      const index = new ScopeIndex();
      index.add(outer, true);
      expect(index.collect(action, []).length > 0).toBe(covers(outer, action));
      if (!covers(inner, action)) {
        return;
      }
      if (includes(outer, inner)) {
        expect(covers(outer, action)).toBe(true);
      }
      if (covers(outer, action)) {
        expect(overlaps(outer, inner)).toBe(true);
      }
    },
  );
});

test("two DNs are equal only when their values are, however they are escaped", () => {
  const values = fc.array(textOf(["a", "cn=", ...',+"\\é'], 3), { minLength: 1, maxLength: 2 });
  const plain = (value) => value.replace(/[,+"\\]/g, "\\$&");
  const hex = (value) => Buffer.from(value).toString("hex").replace(/../g, "\\$&");
  return holds(
    2000,
    values,
    values,
    textOf(["cn=", ...'a ,+"\\=0'], 20),
    async (one, other, junk) => {
      const first = canonicalDn(one.map((value) => `cn=${plain(value)}`).join(","));
      const spelt = (all) => canonicalDn(all.map((value) => `CN = ${hex(value)}`).join(", "));
      expect(spelt(one)).toBe(first);
      expect(spelt(other) === first).toBe(JSON.stringify(one) === JSON.stringify(other));
      expect(canonicalDn(`${junk},dc=x`)).not.toBe(canonicalDn(`${junk},dc=y`));
    },
  );
});
