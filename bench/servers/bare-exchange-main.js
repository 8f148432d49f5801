// The cryptography of an exchange and nothing else: verify one RS256 token, and sign another.
import { createPublicKey, generateKeyPairSync, sign, verify } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";

const [host, port, workloadFile] = process.argv.slice(2);
const { jwk, tokens } = JSON.parse(readFileSync(workloadFile, "utf8"));
const publicKey = createPublicKey({ key: jwk, format: "jwk" });
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const inputs = tokens.map((token) => {
  const dot = token.lastIndexOf(".");
  return {
    signed: Buffer.from(token.slice(0, dot)),
    signature: Buffer.from(token.slice(dot + 1), "base64url"),
  };
});

function work(seconds) {
  const start = performance.now();
  let answers = 0;
  while (performance.now() - start < seconds * 1000) {
    const { signed, signature } = inputs[answers++ % inputs.length];
    if (!verify("sha256", signed, publicKey, signature)) {
      throw new Error("A token did not verify.");
    }
    sign("sha256", signed, privateKey);
  }
  return { answers, seconds: (performance.now() - start) / 1000 };
}

// One request is one whole turn, and its path is the seconds.
createServer(({ url }, response) => {
  response.setHeader("connection", "close").end(JSON.stringify(work(Number(url.slice(1)))));
}).listen(Number(port), host);
