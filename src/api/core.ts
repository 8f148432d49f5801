import type { AuditLog } from "../audit/audit-log.js";
import type { DecisionCounts } from "../audit/decision-counts.js";
import type { Authenticator } from "../decision/authenticator.js";
import type { Decider } from "../decision/decider.js";
import type { SessionReader } from "../decision/session-reader.js";
import type { TokenChecker } from "../decision/token-checker.js";
import type { Log } from "../platform/log.js";
import type { Metrics } from "../platform/metrics.js";
import type { LdapPuller } from "../services/directory-sync/ldap-pull.js";
import type { UnmatchedSubjects } from "../services/directory-sync/unmatched.js";
import type { SecretUsage } from "../services/oauth-clients/usage.js";
import type { Sessions } from "../services/sign-on/sessions.js";
import type { Issuer } from "../services/token-issuer/issuer.js";
import type { Revoker } from "../services/token-issuer/revoke.js";
import type { Signers } from "../services/token-issuer/signers.js";
import type { Store } from "../store/store.js";
import type { Configurator } from "../tenants/configure.js";
import type { Heartbeat } from "../tenants/heartbeat.js";
import type { Replica } from "../tenants/replica.js";
import type { Writer } from "../tenants/writer.js";
import type { ConsoleCookies } from "./console/cookies.js";
import type { Guard } from "./guard.js";

/** The parts of one server, which every protocol's handlers share. */
export interface Core {
  /** Whether a load balancer should send calls here and, if not, why. */
  readiness(): "ok" | "draining" | "stale";
  log: Log;
  metrics: Metrics;
  store: Store;
  audit: AuditLog;
  replica: Replica;
  writer: Writer;
  configurator: Configurator;
  guard: Guard;
  /** Whether `--insecure-dev-identity` is on. */
  development: boolean;
  authenticator: Pick<Authenticator, "identify">;
  decider: Decider;
  signers: Signers;
  issuer: Issuer;
  revoker: Revoker;
  tokens: TokenChecker;
  sessions: Sessions;
  sessionReader: SessionReader;
  ldapPuller: LdapPuller;
  unmatched: UnmatchedSubjects;
  secretUsage: SecretUsage;
  decisionCounts: DecisionCounts;
  heartbeat: Heartbeat;
  /** Absent unless `--console` is on. */
  consoleCookies: ConsoleCookies | undefined;
}
