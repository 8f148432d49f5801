// Sends a real server ever-new tokens at a fixed rate, checks each answer, and says whether its
// memory stays flat.
import { createHmac, randomBytes, randomUUID } from "node:crypto";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { startPostgres } from "../test/support/postgres.js";
import { killSpawned, serve } from "../test/support/process.js";
import { median } from "./statistics.js";

const MOST_GROWTH = 0.05;
const MOST_IN_FLIGHT = 500;
const SAMPLES = 60;
const ISSUER = "https://login.example.com";

const { values } = parseArgs({
  options: {
    minutes: { type: "string", default: "10" },
    rate: { type: "string", default: "1000" },
  },
});
const [seconds, rate] = [values.minutes * 60, Number(values.rate)];
if (!(seconds > 0 && rate > 0)) {
  throw new Error("--minutes and --rate must be positive numbers.");
}

const [secret, key] = [randomBytes(32).toString("hex"), randomBytes(32).toString("hex")];
const tenant = {
  authorization: { type: "default_rbac" },
  providers: {
    corp: { type: "jwt", issuer: ISSUER, audiences: ["cases"], algorithms: ["HS256"], secret },
  },
  rules: [
    {
      name: "own",
      effect: "allow",
      scopes: ["cases:read"],
      when: "resource.properties.owner == principal.subject",
    },
  ],
  clients: { soak: { secret: key, permissions: ["decide"] } },
};

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

function tokenOf(sub) {
  const exp = Math.floor(Date.now() / 1000) + 3600;
  const signed = `${encode({ alg: "HS256" })}.${encode({ iss: ISSUER, aud: "cases", sub, exp })}`;
  return `${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`;
}

/** Every tenth call is for someone else's case. */
async function isAnsweredRightly(session, number) {
  const subject = randomUUID();
  const [owner, reason] = number % 10 === 0 ? ["another", "no_grant"] : [subject, "granted"];
  const stream = session.request({
    ":method": "POST",
    ":path": "/verdict.v1.AuthService/Authorize",
    "content-type": "application/json",
    "x-api-key": key,
  });
  const resource = { type: "case", id: `${number}`, properties: { owner } };
  stream.end(
    JSON.stringify({ credential: { token: tokenOf(subject) }, action: "cases:read", resource }),
  );
  const answer = JSON.parse(await text(stream));
  return (
    answer.reason === reason && answer.allowed === (owner === subject) && answer.subject === subject
  );
}

async function residentMiB(url) {
  const metrics = await (await fetch(`${url}/metrics`)).text();
  const bytes = /^\w*process_resident_memory_bytes\S* (\S+)$/m.exec(metrics)?.[1];
  if (!bytes) {
    throw new Error("The server's metrics do not give its resident memory.");
  }
  return bytes / 2 ** 20;
}

async function soak(url) {
  const session = connect(url).on("error", () => {});
  const calls = { sent: 0, right: 0, wrong: 0 };
  const inFlight = () => calls.sent - calls.right - calls.wrong;
  const startedAt = performance.now();
  const elapsed = () => (performance.now() - startedAt) / 1000;
  const sending = setInterval(() => {
    while (calls.sent < elapsed() * rate && inFlight() < MOST_IN_FLIGHT) {
      isAnsweredRightly(session, calls.sent++).then(
        (right) => calls[right ? "right" : "wrong"]++,
        () => calls.wrong++,
      );
    }
  }, 10);
  const samples = [];
  try {
    while (samples.length < SAMPLES) {
      await sleep(Math.max(0, ((samples.length + 1) / SAMPLES) * seconds - elapsed()) * 1000);
      samples.push(await residentMiB(url));
      if (samples.length % 6 === 0) {
        console.log(
          `${elapsed().toFixed(0).padStart(5)} s  ${calls.sent} calls  ` +
            `${samples.at(-1).toFixed(0)} MiB`,
        );
      }
    }
  } finally {
    clearInterval(sending);
  }
  for (let tries = 0; tries < 100 && inFlight() > 0; tries++) {
    await sleep(100);
  }
  session.destroy();
  return { ...calls, samples };
}

function report(met, words) {
  console.log(`${met ? "met   " : "MISSED"} ${words}`);
  if (!met) {
    process.exitCode = 1;
  }
}

const postgres = await startPostgres();
try {
  const { url } = await serve(["--config", JSON.stringify({ tenants: { soak: tenant } })], {
    VERDICT_DATABASE_URL: await postgres.createDatabase(),
    VERDICT_ENCRYPTION_KEY: randomBytes(32).toString("base64"),
  });
  const { sent, right, samples } = await soak(url);
  const [middle, last] = [1, 2].map((third) =>
    median(samples.slice((third * SAMPLES) / 3, ((third + 1) * SAMPLES) / 3)),
  );
  report(right === sent, `right answers: ${right} of ${sent}`);
  report(
    sent >= 0.95 * rate * seconds,
    `rate: ${(sent / seconds).toFixed(0)} of ${rate} new tokens a second`,
  );
  report(
    last <= middle * (1 + MOST_GROWTH),
    `flat memory, within ${MOST_GROWTH * 100}%: ` +
      `a median of ${middle.toFixed(0)} MiB in the middle third, ` +
      `and ${last.toFixed(0)} MiB in the last`,
  );
} finally {
  await killSpawned();
  await postgres.stop();
}
