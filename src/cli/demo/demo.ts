import { randomBytes } from "node:crypto";
import { fileURLToPath } from "node:url";
import { loadConfig } from "../../config/load.js";
import { isLoopback } from "../../platform/addresses.js";
import { invalidArgument } from "../../platform/errors.js";
import type { Log } from "../../platform/log.js";
import { startServer } from "../../server/server.js";
import { DEFAULTS } from "../../server/settings.js";
import { claimDemoFolder } from "./folder.js";
import { PEOPLE, startDemoIssuer } from "./issuer.js";

const EXAMPLE = fileURLToPath(new URL("../../../../examples/cases.yaml", import.meta.url));

const newSecret = () => randomBytes(24).toString("base64url");

/** Starts the demo's issuer and server. The result's `guide` is the text to show the user. */
export async function startDemo(
  options: { host: string; port: number; dataDir: string },
  log: Log,
) {
  if (!isLoopback(options.host)) {
    throw invalidArgument("The demo signs anyone in, so it listens only on loopback.");
  }
  claimDemoFolder(options.dataDir);
  const issuer = await startDemoIssuer();
  const key = newSecret();
  const adminToken = newSecret();
  const config = loadConfig(EXAMPLE, { ISSUER: issuer.url, GATEWAY_KEY: key });
  const server = await startServer(
    { ...DEFAULTS, ...options, config, adminToken, console: true },
    log,
  );
  return {
    guide: guide(server.url, issuer.url, key, adminToken),
    async close() {
      await server.close();
      issuer.close();
    },
  };
}

function guide(url: string, issuer: string, key: string, adminToken: string): string {
  const token = `'"$(curl -s ${issuer}/token/sam)"'`;
  const call = (method: string, body: string) =>
    `curl -s -w '\\n' ${url}/verdict.v1.AuthService/${method} ` +
    `-H 'X-API-Key: ${key}' -H 'Content-Type: application/json' -d '${body}'`;
  const read = (owner: string) =>
    call(
      "Authorize",
      `{"credential":{"token":"${token}"},"action":"cases:read",` +
        `"resource":{"properties":{"owner":"${owner}"}}}`,
    );
  const people = [...PEOPLE.keys()].join(", ");
  return `
Verdict is serving the example tenant "acme" at ${url}. Paste these into another terminal.

# Allowed: Sam, a submitter, reads his own case.
${read("sam@example.com")}

# Denied: Sam reads someone else's.
${read("kim@example.com")}

# Exchange: Sam's token for a short-lived one that Verdict signs.
${call("ExchangeToken", `{"subject_token":"${token}"}`)}

Add "explain":true to see each step, or ask for another person's token: ${people}.
The console is at ${url}/console and asks for the admin token.
The policy is examples/cases.yaml. The admin token is ${adminToken}. Ctrl-C stops the demo.
`;
}
