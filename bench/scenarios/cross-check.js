// The ceiling under another generator. If h2load gets much more from it, ours was the limit.
import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { AUTHORIZE } from "../../dist/src/cli/loadgen/decision-calls.js";
import { LOOPBACK } from "../../dist/src/cli/loadgen/socket.js";
import { rateAtLeast } from "../targets.js";
import { ceiling } from "./starts.js";

const CONNECTIONS = 4;
const HEADERS = [
  "content-type: application/grpc",
  "te: trailers",
  "grpc-accept-encoding: identity,deflate,gzip",
  "authorization: Bearer unchecked",
];

async function h2load(rig, workload) {
  const { server, calls } = await ceiling(rig, workload);
  const body = join(rig.makeFolder(), "body");
  writeFileSync(body, calls[0].body);
  const run = async (seconds, inFlight) => {
    const { stdout } = await promisify(execFile)("h2load", [
      `--duration=${Math.round(seconds * 1000)}ms`,
      `--clients=${CONNECTIONS}`,
      `--max-concurrent-streams=${inFlight / CONNECTIONS}`,
      `--data=${body}`,
      ...HEADERS.map((header) => `--header=${header}`),
      `http://${LOOPBACK}:${server.port}${AUTHORIZE}`,
    ]).catch((error) => {
      throw error.code === "ENOENT"
        ? new Error("h2load is not installed. Debian has it in nghttp2-client.")
        : error;
    });
    const answers = Number(/(\d+) succeeded, 0 failed, 0 errored/.exec(stdout)?.[1]);
    if (!(answers > 0)) {
      throw new Error(`h2load's calls failed:\n${stdout}`);
    }
    return { answers, seconds };
  };
  return { server, run };
}

export const crossCheck = {
  name: "cross-check",
  onlyByName: true,
  lanes: [
    { name: "h2load", about: "The ceiling, driven by h2load", needs: ["ceiling"], start: h2load },
  ],
  targets: [rateAtLeast("ceiling", "h2load", 0.9)],
};
