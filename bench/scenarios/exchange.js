// ExchangeToken over gRPC, each with its durable audit row, against the cryptography alone.
import { createPublicKey, verify } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  ExchangeTokenRequestSchema,
  ExchangeTokenResponseSchema,
} from "../../dist/gen/verdict/v1/auth_pb.js";
import { grpcBody, grpcClient } from "../../dist/src/cli/loadgen/grpc-client.js";
import { LOOPBACK } from "../../dist/src/cli/loadgen/socket.js";
import { freePort } from "../../test/support/postgres.js";
import { answersOk } from "../rig.js";
import { startVerdict, TENANT } from "../servers/verdict.js";
import { rateAtLeast } from "../targets.js";

const EXCHANGE = "/verdict.v1.AuthService/ExchangeToken";
const BARE_MAIN = fileURLToPath(new URL("../servers/bare-exchange-main.js", import.meta.url));
const SCOPE_OF_ROLE = { submitter: "cases:submit", reviewer: "cases:read" };

function exchangeCall({ token, subject, role }, publicKey) {
  let lastId;
  const check = (bytes) => {
    const [header, payload, signature] = fromBinary(
      ExchangeTokenResponseSchema,
      bytes,
    ).accessToken.split(".");
    if (
      !verify(
        "sha256",
        Buffer.from(`${header}.${payload}`),
        publicKey,
        Buffer.from(signature, "base64url"),
      )
    ) {
      return "the token does not verify";
    }
    const { sub, scope, jti } = JSON.parse(Buffer.from(payload, "base64url"));
    if (jti === lastId) {
      return "the token was issued before";
    }
    lastId = jti;
    return sub === subject && scope === SCOPE_OF_ROLE[role]
      ? undefined
      : `expected ${subject}, a ${role}; got ${sub} with "${scope}"`;
  };
  const request = create(ExchangeTokenRequestSchema, { subjectToken: token });
  return { body: grpcBody(toBinary(ExchangeTokenRequestSchema, request)), check };
}

async function verdict(rig, workload) {
  const server = await startVerdict(rig, workload);
  const { keys } = await (
    await fetch(`http://${LOOPBACK}:${server.port}/t/${TENANT}/.well-known/jwks.json`)
  ).json();
  const publicKey = createPublicKey({ key: keys[0], format: "jwk" });
  const client = grpcClient({
    port: server.port,
    path: EXCHANGE,
    metadata: { authorization: `Bearer ${server.key}` },
  });
  return { server, client, calls: workload.users.map((user) => exchangeCall(user, publicKey)) };
}

async function bare(rig, { jwks, users }) {
  const file = join(rig.makeFolder(), "workload.json");
  writeFileSync(
    file,
    JSON.stringify({ jwk: jwks.keys[0], tokens: users.map(({ token }) => token) }),
  );
  const port = await freePort();
  const url = `http://${LOOPBACK}:${port}`;
  const server = await rig.startServer({
    name: "Bare verify-and-sign",
    command: [process.execPath, BARE_MAIN, LOOPBACK, `${port}`, file],
    isReady: () => answersOk(`${url}/0`),
  });
  return { server, run: async (seconds) => (await fetch(`${url}/${seconds}`)).json() };
}

export const exchange = {
  name: "exchange",
  lanes: [
    {
      name: "verdict-exchange",
      about: "ExchangeToken, RS256, audited; tokens seen before",
      tokens: 1000,
      start: verdict,
    },
    { name: "verify-and-sign", about: "node:crypto alone, RS256", tokens: 1000, start: bare },
  ],
  targets: [rateAtLeast("verdict-exchange", "verify-and-sign", 0.4)],
};
