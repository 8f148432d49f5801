import { ConsoleCookies } from "../api/console/cookies.js";
import type { Core } from "../api/core.js";
import { Guard } from "../api/guard.js";
import { AuditLog } from "../audit/audit-log.js";
import { DecisionCounts } from "../audit/decision-counts.js";
import { Authenticator } from "../decision/authenticator.js";
import { ClockWatch } from "../decision/clock-watch.js";
import { Decider } from "../decision/decider.js";
import { developmentAuthenticator } from "../decision/development.js";
import { OwnSecrets } from "../decision/own-secrets.js";
import { PolicyEvaluator } from "../decision/policy-evaluator.js";
import { SessionReader } from "../decision/session-reader.js";
import { TokenChecker } from "../decision/token-checker.js";
import type { Log } from "../platform/log.js";
import { Metrics } from "../platform/metrics.js";
import type { Plugins } from "../policy/plugins/host.js";
import { LdapPuller } from "../services/directory-sync/ldap-pull.js";
import { UnmatchedSubjects } from "../services/directory-sync/unmatched.js";
import { SecretUsage } from "../services/oauth-clients/usage.js";
import { Sessions } from "../services/sign-on/sessions.js";
import { Issuer } from "../services/token-issuer/issuer.js";
import { Revoker } from "../services/token-issuer/revoke.js";
import { Signers } from "../services/token-issuer/signers.js";
import type { Store } from "../store/store.js";
import { Configurator } from "../tenants/configure.js";
import { Heartbeat } from "../tenants/heartbeat.js";
import { Replica } from "../tenants/replica.js";
import { Writer } from "../tenants/writer.js";
import type { Settings } from "./settings.js";

/** Builds a server's parts and connects them. Nothing is loaded until the replica is started. */
export function assemble(
  settings: Settings,
  publicUrl: string,
  store: Store,
  log: Log,
  listener: { draining: boolean },
  plugins: Plugins,
): Core {
  const development = settings.insecureDevIdentity ?? false;
  const metrics = new Metrics();
  const audit = new AuditLog(store.db, metrics, log);
  const replica = new Replica(
    { store, publicUrl, log, metrics, authorization: settings.authorization },
    { maxStalenessMs: settings.maxStaleness * 1000, pollMs: settings.pollInterval },
  );
  const writer = new Writer(store, replica);
  const sessionReader = new SessionReader(store.db, { log, metrics });
  const secrets = new OwnSecrets({
    replica,
    box: store.box,
    publicUrl,
    adminToken: settings.adminToken,
  });
  const tokens = new TokenChecker(replica, sessionReader, secrets, metrics, settings.tokenCache);
  const unmatched = new UnmatchedSubjects(store.db, metrics);
  const authenticator = new Authenticator(tokens, {
    observe: (...seen) => unmatched.observe(...seen),
    clocks: new ClockWatch(writer, log),
  });
  const signers = new Signers(writer);
  const consoleCookies = settings.console ? new ConsoleCookies(store.box) : undefined;
  return {
    readiness() {
      if (listener.draining) {
        return "draining";
      }
      return replica.fresh ? "ok" : "stale";
    },
    log,
    metrics,
    store,
    audit,
    replica,
    writer,
    configurator: new Configurator(writer, log, plugins),
    guard: new Guard(replica, settings.adminToken, development, consoleCookies),
    development,
    authenticator: development ? developmentAuthenticator : authenticator,
    decider: new Decider(
      new PolicyEvaluator(metrics, settings.decisionCache),
      audit,
      metrics,
      plugins,
    ),
    signers,
    issuer: new Issuer(authenticator, signers, audit, metrics),
    revoker: new Revoker(writer),
    tokens,
    sessions: new Sessions(writer),
    sessionReader,
    ldapPuller: new LdapPuller(writer, audit, log),
    unmatched,
    decisionCounts: new DecisionCounts(store.db, metrics),
    heartbeat: new Heartbeat(store.db, replica),
    consoleCookies,
    secretUsage: new SecretUsage(store.db, replica, metrics),
  };
}
