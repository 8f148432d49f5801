import { create } from "@bufbuild/protobuf";
import { IdentitySchema } from "../../gen/verdict/v1/auth_pb.js";
import { bareAssertion, DEFAULT_REALM } from "../identity/assertion.js";
import type { Authenticator } from "./authenticator.js";

const DEVELOPMENT = "development";

/**
 * Stands in for the authenticator under `--insecure-dev-identity`: every caller is a developer who
 * may do anything. The token issuer does not use it, so it yields no real token.
 */
export const developmentAuthenticator: Pick<Authenticator, "identify"> = {
  identify({ snapshot }, _presented, next, trace) {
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
