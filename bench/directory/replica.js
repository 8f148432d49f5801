// One Verdict process with a database of its own, and the ways to call it.
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { connect } from "node:http2";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { decisionClient, startVerdict } from "./harness.js";

export const TENANT = "bench";
export const PREFIX_BYTES = 5;

const PROBE = new URL("stall-probe.js", import.meta.url).href;
const PROBE_SECONDS = 30;

export async function startReplica(rig, workload, assignments) {
  const key = randomBytes(32).toString("base64url");
  const database = await rig.createDatabase();
  const ownRig = {
    nodeFlags: [...rig.nodeFlags, "--import", PROBE],
    createDatabase: async () => database,
    makeFolder: () => rig.makeFolder(),
    startServer: (options) => rig.startServer(options),
  };
  const clients = { gateway: { secret: key, permissions: ["decide", "sync"] } };
  const { pid, port, logTail } = await startVerdict(ownRig, workload, { clients, assignments });
  const url = `http://127.0.0.1:${port}`;
  const authorization = `Bearer ${key}`;

  const probe = async (lastLine) => {
    process.kill(pid, "SIGUSR2");
    for (
      const deadline = Date.now() + PROBE_SECONDS * 1000;
      Date.now() < deadline;
      await sleep(20)
    ) {
      const found = lastLine.exec(
        logTail()
          .match(/^(watching for stalls|longest stall).*/gm)
          ?.at(-1) ?? "",
      );
      if (found) {
        return found;
      }
    }
    throw new Error(`The stall probe did not answer:\n${logTail()}`);
  };

  return {
    database,
    client: decisionClient(port, key),

    /**
     * Gives `work` a connection of its own, as a function from a method and its framed messages to
     * the encoded reply.
     */
    async connected(work) {
      // A failed connection also fails each of its calls.
      const session = connect(url).on("error", () => {});
      try {
        return await work((method, messages) => call(session, authorization, method, messages));
      } finally {
        session.destroy();
      }
    },

    async scim(method, path, body) {
      const response = await fetch(`${url}/t/${TENANT}/scim/v2${path}`, {
        method,
        headers: { authorization, "content-type": "application/scim+json" },
        body: JSON.stringify(body),
      });
      const text = await response.text();
      if (!response.ok) {
        throw new Error(`SCIM ${method} ${path} answered ${response.status}: ${text}`);
      }
      return text && JSON.parse(text);
    },

    /** Returns a function that ends the watch and gives the longest stall in milliseconds. */
    async watchStalls() {
      await probe(/^watching/);
      return async () => Number((await probe(/^longest stall: (\S+)/))[1]);
    },

    memory() {
      const status = readFileSync(`/proc/${pid}/status`, "utf8");
      const mebibytes = (field) =>
        Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(status)[1]) / 1024;
      return { residentMiB: mebibytes("VmRSS"), peakMiB: mebibytes("VmHWM") };
    },
  };
}

function call(session, authorization, method, messages) {
  return new Promise((resolve, reject) => {
    const stream = session.request({
      ":method": "POST",
      ":path": `/verdict.v1.AuthService/${method}`,
      "content-type": "application/grpc",
      te: "trailers",
      authorization,
    });
    const parts = [];
    const headers = {};
    for (const event of ["response", "trailers"]) {
      stream.on(event, (more) => Object.assign(headers, more));
    }
    stream.on("data", (part) => parts.push(part)).on("error", reject);
    stream.on("end", () => {
      if (headers["grpc-status"] === "0") {
        resolve(Buffer.concat(parts).subarray(PREFIX_BYTES));
      } else {
        reject(
          new Error(
            `${method} failed with status ${headers["grpc-status"]}: ${headers["grpc-message"]}`,
          ),
        );
      }
    });
    if (messages.length === 1) {
      stream.end(messages[0]);
    } else {
      Readable.from(messages).pipe(stream);
    }
  });
}
