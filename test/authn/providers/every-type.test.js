// The contract that every type in the table keeps. A new type is tested here without being named.
import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { create, fromJson, getOption } from "@bufbuild/protobuf";
import { decodeJwt, SignJWT } from "jose";
import { afterAll, describe, expect, test } from "vitest";
import { field as fieldRules } from "../../../gen/buf/validate/validate_pb.js";
import { ProviderSchema, TenantConfigSchema } from "../../../gen/verdict/v1/config_pb.js";
import { providerIdentityOf } from "../../../src/authn/issued-tokens/provider-binding.js";
import { Providers } from "../../../src/authn/providers/providers.js";
import { descriptorOf, PROVIDER_TYPES } from "../../../src/authn/providers/table.js";
import { checkProviders } from "../../../src/config/check-providers.js";
import { Findings } from "../../../src/config/problems.js";
import { mapSecrets, redact } from "../../../src/config/secrets.js";
import { adoptSecrets } from "../../../src/config/stored.js";
import { bindingOf } from "../../../src/decision/session-reader.js";
import { createLog } from "../../../src/platform/log.js";
import { Metrics } from "../../../src/platform/metrics.js";
import { tryProvider } from "../../../src/services/provider-trial.js";

const GUID = "11111111-2222-3333-4444-555555555555";
const ARN = "arn:aws:elasticloadbalancing:eu-west-1:123456789012:loadbalancer/app/a/1";
const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
const context = { tenant: "t", provider: "p", log: createLog("silent") };

/** The text of every request that the provider has had. */
const received = [];

/** One server plays every provider. Asked about a token, it vouches for the token's own claims. */
const server = createServer(async (request, response) => {
  const sent = `${request.url} ${request.rawHeaders.join(" ")} ${await text(request)}`;
  received.push(sent);
  const [token] = /eyJ[\w-]+\.[\w-]+\.[\w-]+/.exec(sent) ?? [];
  const [issuerPath, wellKnown] = request.url.split("/.well-known/");
  const json = (body) => response.end(JSON.stringify(body));
  if (token) {
    json({ ...decodeJwt(token), active: true, verified: true, external_id: "ann" });
  } else if (wellKnown) {
    json({ issuer: base + issuerPath, jwks_uri: `${base}/keys` });
  } else if (request.url === "/keys") {
    json({ keys: [publicKey.export({ format: "jwk" })] });
  } else {
    response.end(publicKey.export({ format: "pem", type: "spki" }));
  }
});
await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
const base = `http://127.0.0.1:${server.address().port}`;
afterAll(() => server.close());

/** A good value for each form field. A type with a field of its own adds a value here. */
const SAMPLES = {
  issuer: base,
  audiences: ["cases"],
  algorithms: ["ES256"],
  url: `${base}/endpoint`,
  jwksUri: `${base}/keys`,
  authority: base,
  tenantId: GUID,
  signer: ARN,
  clientId: "verdict",
  clientSecret: "client-secret",
  secret: "s".repeat(32),
  "ldap.url": "ldap://127.0.0.1",
  "ldap.baseDn": "dc=example",
  "ldap.bindDn": "cn=reader,dc=example",
  "ldap.bindPassword": "password",
  "saml.metadataUrl": `${base}/metadata`,
};

/** A provider with its form filled in, and with those of `more` that its type reads. */
function filledIn(type, more = [], changes = {}) {
  const values = { ...SAMPLES, ...changes };
  const { form, keys } = PROVIDER_TYPES[type];
  const paths = [...form.fields.map(({ path }) => path), ...more.filter((k) => keys.includes(k))];
  const json = { type };
  for (const path of paths) {
    const [key, inner] = path.split(".");
    json[key] = inner ? { ...json[key], [inner]: values[path] } : values[path];
  }
  return json;
}

const SIGN_ON = ["clientId", "clientSecret"];

const tenantWith = (p) => fromJson(TenantConfigSchema, { providers: { p } });

/** Each secret that the provider has, as its name and its value. */
function secretsOf(json) {
  const found = [];
  mapSecrets(tenantWith(json), (secret, path) => {
    found.push([path.at(-1), secret]);
    return secret;
  });
  return found;
}

/** The keys that the configuration check complains of. */
function faultsOf(json) {
  const faults = [];
  const findings = { error: (path) => faults.push(path.slice(2).join(".")), warn() {} };
  checkProviders(fromJson(TenantConfigSchema, { providers: { p: json } }), [], findings);
  return faults;
}

test("the table has the types that the proto allows, and no others", () => {
  const allowed = getOption(ProviderSchema.field.type, fieldRules).type.value.in;
  expect(Object.keys(PROVIDER_TYPES).sort()).toEqual([...allowed].sort());
});

test.each(["abl", "", "constructor"])("the unknown type %j gets no verifier", (type) => {
  const config = create(ProviderSchema, { type, issuer: base });
  const start = (p) => new Providers({ p }, { ...context, metrics: new Metrics() });
  expect(() => start(config)).toThrow(`has no provider type "${type}"`);
  expect(start({ ...config, disabled: true }).size).toBe(0);
  expect(descriptorOf(config).signOnProtocol(config)).toBeUndefined();
});

describe.each(Object.entries(PROVIDER_TYPES))("%s", (type, descriptor) => {
  test("its form is enough for a valid provider", () => {
    expect(faultsOf(filledIn(type))).toEqual([]);
    expect(faultsOf({ type })).not.toEqual([]);
  });

  test("its form masks what the proto marks as secret, and splits what it repeats", () => {
    for (const { path, kind } of descriptor.form.fields) {
      const [key, inner] = path.split(".");
      const field = inner
        ? ProviderSchema.field[key].message.field[inner]
        : ProviderSchema.field[key];
      expect(kind === "secret", path).toBe(field.proto.options?.debugRedact === true);
      expect(kind === "list", path).toBe(field.fieldKind === "list");
    }
  });

  test("a key that it does not read is refused", () => {
    const key = ["signer", "authority"].find((each) => !descriptor.keys.includes(each));
    expect(faultsOf({ ...filledIn(type), [key]: SAMPLES[key] })).toEqual([key]);
  });

  test("its addresses are checked", () => {
    for (const { path } of descriptor.form.fields) {
      const config = fromJson(ProviderSchema, filledIn(type));
      const isFetched = path !== "issuer" || descriptor.usesDiscovery(config);
      if (isFetched && SAMPLES[path].includes("://")) {
        expect(faultsOf(filledIn(type, [], { [path]: "ftp://127.0.0.1" })), path).not.toEqual([]);
      }
    }
  });

  const where = descriptor.form.fields[0].path;
  const here = () => filledIn(type, SIGN_ON);
  const moved = (changes) =>
    filledIn(type, SIGN_ON, { [where]: `${SAMPLES[where]}/2`, ...changes });

  if (descriptor.signOnProtocol(fromJson(ProviderSchema, here()))) {
    test("its sessions are bound to where it is", () => {
      const bindingFor = (json) => bindingOf(fromJson(ProviderSchema, json));
      expect(bindingFor(moved())).not.toBe(bindingFor(here()));
    });
  }

  test("what is issued on its word is bound to where it is", () => {
    const identityOf = (json) => providerIdentityOf(fromJson(ProviderSchema, json));
    expect(identityOf(moved())).not.toBe(identityOf(here()));
  });

  const secrets = secretsOf(here());
  const isUnsent = ([name]) => descriptor.unsentSecrets.includes(name);
  const urls = descriptor.form.fields.filter(({ path }) => SAMPLES[path].includes("://"));

  for (const [name] of secrets.filter((secret) => !isUnsent(secret))) {
    test(`its stored ${name} is not sent to a new address`, () => {
      const adopt = (json) => {
        const findings = new Findings();
        adoptSecrets("t", redact(tenantWith(json)), tenantWith(here()), findings);
        findings.throwIfAny();
      };
      adopt(here());
      // Entra's form has no address, since its authority has a default.
      for (const path of urls.length > 0 ? urls.map(({ path }) => path) : ["authority"]) {
        const changed = filledIn(type, [...SIGN_ON, path], { [path]: `${SAMPLES[path]}/2` });
        expect(() => adopt(changed), path).toThrow(`${name}: must be entered again`);
      }
    });
  }

  // When only a signature is checked, the issuer and the audience are all that tie a token to us.
  if (descriptor.routedBy !== "nothing" && !descriptor.takesOpaqueTokens) {
    test("it cannot be configured without an issuer, or without an audience", () => {
      const { audiences: _, ...noAudience } = filledIn(type);
      expect(faultsOf(noAudience)).toEqual(["audiences"]);
      const { issuer: __, tenantId: ___, ...noIssuer } = filledIn(type);
      expect(faultsOf(noIssuer)).not.toEqual([]);
    });
  }

  if (descriptor.routedBy === "nothing") {
    test("it takes no bearer token", () => {
      const config = fromJson(ProviderSchema, filledIn(type));
      const verifier = descriptor.createVerifier(config, { ...context, metrics: new Metrics() });
      verifier.close();
      expect(verifier.verify).toBeUndefined();
      expect(descriptor.takesOpaqueTokens).toBe(false);
    });
    return;
  }

  async function outcomeOf(changes) {
    const json = filledIn(type, ["issuer", "audiences", "algorithms", "url", "authority"]);
    const config = fromJson(ProviderSchema, json);
    const claims = {
      iss: descriptor.issuers(config)[0],
      aud: "cases",
      exp: Math.floor(Date.now() / 1000) + 600,
      sub: "ann",
      oid: "ann",
      tid: GUID,
      ...changes,
    };
    const { iss, aud: client, exp } = claims;
    const signed = descriptor.routedBy === "signer" ? { signer: ARN, iss, client, exp } : {};
    const token = await new SignJWT(claims)
      .setProtectedHeader({ alg: "ES256", kid: GUID, ...signed })
      .sign(privateKey);
    return (await tryProvider(config, context, token)).at(-1);
  }

  test("a good token passes", async () => {
    expect(await outcomeOf({})).toMatchObject({ stage: "token", outcome: "passed" });
  });

  for (const [name, value] of secrets.filter(isUnsent)) {
    test(`its ${name}, which it declares unsent, is not sent`, async () => {
      received.length = 0;
      await outcomeOf({});
      expect(received).not.toEqual([]);
      expect(received.join("\n")).not.toContain(value);
    });
  }

  test.each([
    ["issuer_unknown", { iss: "https://other.example.com" }],
    ["audience_mismatch", { aud: "other" }],
    ["token_expired", { exp: 1000 }],
  ])("a token is refused with %s for %j", async (reason, changes) => {
    const { outcome, detail } = await outcomeOf(changes);
    expect([outcome, detail.split(":")[0]]).toEqual(["failed", reason]);
  });
});
