import { create } from "@bufbuild/protobuf";
import { IdentitySchema } from "../../gen/verdict/v1/auth_pb.js";
import { bareAssertion, DEFAULT_REALM } from "../identity/assertion.js";
import type { Eventually } from "../platform/async.js";
import type { Trace } from "../platform/trace.js";
import type { Tenant } from "../tenants/replica.js";
import type { Snapshot } from "../tenants/snapshot.js";
import type { Authenticator, Outcome, Presented } from "./authenticator.js";

export const DEVELOPMENT = "development";

/** Stands in for the authenticator under `--insecure-dev-identity`. The issuer never gets it, so it yields no real token. */
export const developmentAuthenticator: Pick<Authenticator, "identify"> = {
  identify<R>(
    { snapshot }: Tenant,
    _: Presented,
    next: (snapshot: Snapshot, outcome: Outcome) => Eventually<R>,
    trace?: Trace,
  ): Eventually<R> {
    trace?.add(
      "credential",
      "skipped",
      "The server is in development mode, and checks no credential.",
    );
    const identity = create(IdentitySchema, {
      subject: "developer",
      kind: "user",
      realm: DEFAULT_REALM,
      trust: "verified",
      authMethod: DEVELOPMENT,
      email: "developer@localhost",
      displayName: "Developer",
      roles: [...snapshot.policy.roles.keys()].sort(),
      scopes: ["*"],
    });
    const assertion = bareAssertion(
      identity.subject,
      DEFAULT_REALM,
      DEVELOPMENT,
      snapshot.identityConfig,
    );
    const holder = { identity, roles: [], grants: [], denyViews: [], scopeLimit: undefined };
    return next(snapshot, {
      serial: 0,
      identity,
      holder,
      assertion,
      token: undefined,
      ceiling: undefined,
      unrestricted: true,
    });
  },
};
