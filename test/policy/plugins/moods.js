// A plug-in whose behaviour the action picks.
import { readFileSync } from "node:fs";

const never = () => new Promise(() => {});

const MOODS = {
  yes: () => true,
  later: async () => ({ allowed: true }),
  no: () => false,
  why: () => ({ allowed: false, message: "Ask the owner." }),
  truthy: () => "true",
  "truthy-inside": () => ({ allowed: 1 }),
  null: () => null,
  nothing: () => {},
  throws: () => Promise.reject(new Error("boom")),
  reads: () => readFileSync(new URL("missing.json", import.meta.url)),
  imports: () => import("./missing.js"),
  guards: ({ context }) => context.client_address !== "203.0.113.9",
  hangs: never,
  loops() {
    for (;;) {}
  },
  exits: () => process.exit(1),
  crashes() {
    setImmediate(() => {
      throw new Error("boom");
    });
    return never();
  },
};

export class Moods {
  constructor(settings) {
    this.settings = settings;
  }

  authorize(request) {
    if (request.action !== "echo") {
      return MOODS[request.action](request);
    }
    const { identity, resource, context } = request;
    const message = JSON.stringify({
      ...this.settings,
      subject: identity.subject,
      resource,
      context,
    });
    return { allowed: false, message };
  }
}
