import { generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { expect, test } from "vitest";
import { useTenants } from "../../../support/tenants.js";
import { nowSeconds } from "../../../support/tokens.js";
import { documented, startMock } from "../documented.js";

const newTenant = useTenants();
const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const kid = randomUUID();
const padded = (bytes) =>
  Buffer.from(bytes).toString("base64").replaceAll("+", "-").replaceAll("/", "_");

async function balancer() {
  const mock = await startMock({ [`/${kid}`]: publicKey.export({ type: "spki", format: "pem" }) });
  const alb = documented("alb", mock);
  const t = await newTenant({ providers: { alb }, routes: [{ path: "/**", authenticated: true }] });
  const token = (more) => {
    const header = {
      alg: "ES256",
      kid,
      signer: alb.signer,
      iss: alb.issuer,
      client: "alb-client-id",
      exp: nowSeconds() + 120,
    };
    const signed = [{ ...header, ...more }, { sub: "bob" }]
      .map((part) => padded(JSON.stringify(part)))
      .join(".");
    return `${signed}.${padded(sign("sha256", Buffer.from(signed), { key: privateKey, dsaEncoding: "ieee-p1363" }))}`;
  };
  return { t, mock, token };
}

test("the padded bytes are verified, with a key that is fetched once", async () => {
  const { t, mock, token } = await balancer();
  const headers = {
    "x-amzn-oidc-data": token(),
    "x-forwarded-method": "GET",
    "x-forwarded-uri": "/",
  };
  const reply = await fetch(`${t.server.url}/t/${t.id}/gateway/forward`, { headers });
  expect([reply.status, reply.headers.get("x-auth-subject")]).toEqual([200, "bob"]);
  expect(await t.validate(token().replaceAll("=", ""))).toBe("signature_invalid");
  expect(await t.validate(token().replace(/\..*\./, `.${padded('{"sub":"ada"}')}.`))).toBe(
    "signature_invalid",
  );
  expect(mock.requests).toHaveLength(1);
});

test.each([
  [
    { signer: "arn:aws:elasticloadbalancing:eu-west-1:999999999999:loadbalancer/app/x/1" },
    "issuer_unknown",
    0,
  ],
  [{ iss: "https://other.example.com" }, "issuer_unknown", 0],
  [{ alg: "none" }, "algorithm_not_allowed", 0],
  [{ kid: "../other" }, "key_not_found", 0],
  [{ kid: "00000000-0000-4000-8000-000000000000" }, "key_not_found", 1],
  [{ client: "another" }, "audience_mismatch", 1],
  [{ exp: 1 }, "token_expired", 1],
  [{ exp: undefined }, "missing_claim", 1],
])("a header with %j is %s", async (header, reason, fetches) => {
  const { t, mock, token } = await balancer();
  expect(await t.validate(token(header))).toBe(reason);
  expect(mock.requests).toHaveLength(fetches);
});

test("a key server that is down is an outage", async () => {
  const { t, mock, token } = await balancer();
  mock.routes[`/${kid}`] = 503;
  expect(await t.validate(token())).toBe("provider_unavailable");
});
