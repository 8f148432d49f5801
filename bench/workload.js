// The people, tokens and questions that every server is given, with the answer that each question
// must get.
import { generateKeyPairSync, sign } from "node:crypto";
import { promisify } from "node:util";

const ISSUER = "https://login.example.com";
const AUDIENCE = "api://cases";
const KEY = { kid: "bench", alg: "RS256" };
const DAY_SECONDS = 86_400;

export const LIVE_TOKENS = 10_000;
const LEAST_QUESTIONS = 10_000;
const ONE_REVIEWER_IN = 5;
/**
 * Only submitters are ever denied: one in 8 of their four fifths makes a tenth of all questions.
 */
const ONE_DENIAL_IN = 8;
/** A prime, so stepping by it visits everyone without following the order of issue. */
const STRIDE = 389;

export const GROUP_OF_ROLE = { submitter: "case-submitters", reviewer: "case-reviewers" };

/**
 * The slow part of a workload. A run does it once, and each lane takes as many of the users as it
 * needs.
 */
export async function signTokens(count) {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const users = await Promise.all(
    Array.from({ length: count }, (_, i) => createUser(i, privateKey)),
  );
  const jwks = { keys: [{ ...publicKey.export({ format: "jwk" }), ...KEY, use: "sig" }] };
  return { issuer: ISSUER, audience: AUDIENCE, jwks, users };
}

/**
 * Submitters may read their own cases, and reviewers may read all. Each question is about another
 * case.
 */
export function createWorkload(signed, tokens = signed.users.length) {
  const users = signed.users.slice(0, tokens);
  let bySubmitters = 0;
  let cases = 0;
  const ask = (user, shift) => {
    const allowed = user.role === "reviewer" || (bySubmitters++ + shift) % ONE_DENIAL_IN !== 0;
    const owner =
      user.role === "submitter" && allowed ? user : users[(user.index + shift + 1) % tokens];
    return {
      user,
      caseId: `case-${String(cases++).padStart(10, "0")}`,
      owner: owner.subject,
      allowed,
    };
  };
  // Shifted on each pass, so that the denials do not always fall on the same people.
  const questions = Array.from({ length: Math.max(tokens, LEAST_QUESTIONS) }, (_, i) =>
    ask(users[(i * STRIDE) % tokens], Math.floor(i / tokens)),
  );
  let batches;
  /** One list of questions for each user. */
  const batchesOf = (size) =>
    (batches ??= users.map((user) => Array.from({ length: size }, () => ask(user, 0))));
  return { ...signed, users, questions, batchesOf };
}

const encoded = (json) => Buffer.from(JSON.stringify(json)).toString("base64url");

async function createUser(index, privateKey) {
  const role = index % ONE_REVIEWER_IN === 0 ? "reviewer" : "submitter";
  const subject = `user-${index}`;
  const iat = Math.floor(Date.now() / 1000);
  const person = {
    email: `${subject}@example.com`,
    name: `User ${index}`,
    groups: ["staff", GROUP_OF_ROLE[role]],
  };
  const claims = {
    ...person,
    iss: ISSUER,
    aud: AUDIENCE,
    sub: subject,
    iat,
    exp: iat + DAY_SECONDS,
  };
  const input = `${encoded({ ...KEY, typ: "JWT" })}.${encoded(claims)}`;
  const signature = await promisify(sign)("sha256", Buffer.from(input), privateKey);
  return { index, subject, role, token: `${input}.${signature.toString("base64url")}` };
}
