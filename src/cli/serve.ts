import cluster from "node:cluster";
import { Command } from "commander";
import { invalidArgument } from "../platform/errors.js";
import { createLog, LOG_LEVELS } from "../platform/log.js";
import { tuneHeap } from "../server/heap.js";
import { DEFAULTS, type Settings } from "../server/settings.js";
import { isDemoFolder } from "./demo/folder.js";
import {
  address,
  baseUrl,
  commaList,
  secretFromEnv,
  setting,
  toggle,
  wholeNumber,
} from "./options.js";
import { closeOnSignal } from "./shutdown.js";
import { readTls } from "./tls.js";

type Flags = Pick<
  Settings,
  | "databaseUrl"
  | "dataDir"
  | "publicUrl"
  | "maxStaleness"
  | "auditRetention"
  | "tokenCache"
  | "decisionCache"
  | "maxInFlight"
  | "pollInterval"
  | "drainDelay"
  | "plugin"
  | "console"
> & {
  workers: number;
  authorizationConfig?: string;
  listen: { host: string; port: number };
  config?: string;
  watch?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  logLevel: (typeof LOG_LEVELS)[number];
};

/** The `--listen` flag, which `serve` and `demo` share. */
export const listenOption = () =>
  setting("--listen <host:port>", "one port for gRPC, gRPC-Web, Connect and HTTP")
    .argParser(address)
    .default({ host: DEFAULTS.host, port: DEFAULTS.port }, `${DEFAULTS.host}:${DEFAULTS.port}`);

const number = (flags: string, description: string, least: number, value: number) =>
  setting(flags, description).argParser(wholeNumber(least)).default(value);

/** `verdict serve`: runs the service, in one process or with workers. */
export function serveCommand(): Command {
  return new Command("serve")
    .description("run the decision service")
    .addOption(listenOption())
    .addOption(setting("--config <file>", "a YAML path, a JSON path or raw JSON, applied at start"))
    .addOption(toggle("--watch", "apply --config again when it, or a file that it names, changes"))
    .addOption(setting("--database-url <url>", "PostgreSQL; without it, the embedded database"))
    .addOption(
      setting("--data-dir <folder>", "where the embedded database lives").default(DEFAULTS.dataDir),
    )
    .addOption(
      setting(
        "--public-url <url>",
        "the base of issuer URLs; default: the listen address",
      ).argParser(baseUrl),
    )
    .addOption(setting("--tls-cert <file>", "a PEM certificate chain"))
    .addOption(setting("--tls-key <file>", "its PEM private key"))
    .addOption(
      number(
        "--max-staleness <seconds>",
        "how long to decide without hearing from the database",
        1,
        DEFAULTS.maxStaleness,
      ),
    )
    .addOption(
      number(
        "--audit-retention <days>",
        "how long audit rows are kept; 0 is for ever",
        0,
        DEFAULTS.auditRetention,
      ),
    )
    .addOption(
      number(
        "--token-cache <entries>",
        "verified tokens to remember; 0 is off",
        0,
        DEFAULTS.tokenCache,
      ),
    )
    .addOption(
      number(
        "--decision-cache <entries>",
        "costly decisions to remember; 0 is off",
        0,
        DEFAULTS.decisionCache,
      ),
    )
    .addOption(
      number(
        "--workers <processes>",
        "processes on this machine; more than one needs PostgreSQL",
        1,
        1,
      ),
    )
    .addOption(
      number(
        "--max-in-flight <calls>",
        "for each process; more are turned away, and one tenant gets half",
        2,
        DEFAULTS.maxInFlight,
      ),
    )
    .addOption(
      number(
        "--poll-interval <ms>",
        "how often to ask the database for missed writes",
        10,
        DEFAULTS.pollInterval,
      ),
    )
    .addOption(
      number(
        "--drain-delay <seconds>",
        "on SIGTERM, how long to go on serving while unready",
        0,
        DEFAULTS.drainDelay,
      ),
    )
    .addOption(
      setting(
        "--authorization-config <file>",
        "an authorization_service block that wins over every tenant's own",
      ),
    )
    .addOption(
      setting(
        "--plugin <name=path>",
        "a module that custom authorization may name; can be repeated",
      ).argParser(commaList),
    )
    .addOption(toggle("--console", "serve the web console at /console"))
    .addOption(
      toggle("--insecure-dev-identity", "allow everything, as one fixed user; loopback only"),
    )
    .addOption(
      setting("--log-level <level>", "debug adds a line for every call")
        .choices(LOG_LEVELS)
        .default("info"),
    )
    .addHelpText(
      "after",
      `
Secrets come from the environment, or from the file that NAME_FILE names:
  VERDICT_ADMIN_TOKEN      has every permission on every tenant
  VERDICT_ENCRYPTION_KEY   32 bytes in base64; required with PostgreSQL
  VERDICT_ENCRYPTION_KEY_PREVIOUS   the old key, during a change of key`,
    )
    .action(serve);
}

async function serve({
  listen,
  config,
  watch,
  tlsCert,
  tlsKey,
  logLevel,
  workers,
  authorizationConfig,
  ...flags
}: Flags): Promise<void> {
  const tls = readTls(tlsCert, tlsKey);
  const [
    { loadConfig, loadProcessAuthorization },
    { startServer },
    { firstWorkerUrl, joinSupervisor, Supervisor },
    { ConfigWatcher, reloadHere, reloadInWorker, takeReloads },
  ] = await Promise.all([
    import("../config/load.js"),
    import("../server/server.js"),
    import("../server/workers.js"),
    import("./watch.js"),
  ]);
  tuneHeap();
  const log = createLog(logLevel);
  if (watch && !config) {
    throw invalidArgument("--watch needs --config.");
  }
  const watcher = watch && config && cluster.isPrimary ? new ConfigWatcher(config, log) : undefined;
  const sharedUrl = firstWorkerUrl() || undefined;
  const settings: Settings = {
    ...DEFAULTS,
    ...flags,
    ...listen,
    // Only the first worker applies the file. One that starts later must not undo the edits that
    // have been made through the API since.
    config: config && !sharedUrl ? (watcher?.load() ?? loadConfig(config)) : undefined,
    publicUrl: flags.publicUrl ?? sharedUrl,
    authorization: authorizationConfig ? loadProcessAuthorization(authorizationConfig) : undefined,
    listenLate: sharedUrl !== undefined,
    tls,
    databaseUrl: flags.databaseUrl || secretFromEnv("VERDICT_DATABASE_URL"),
    adminToken: secretFromEnv("VERDICT_ADMIN_TOKEN"),
    encryptionKey: secretFromEnv("VERDICT_ENCRYPTION_KEY"),
    previousEncryptionKey: secretFromEnv("VERDICT_ENCRYPTION_KEY_PREVIOUS"),
  };
  if (!settings.databaseUrl && isDemoFolder(settings.dataDir)) {
    throw invalidArgument(`${settings.dataDir} holds the demo's data. Use another --data-dir.`);
  }
  if (settings.adminToken && settings.adminToken.length < 32) {
    log.warn("VERDICT_ADMIN_TOKEN is short enough to guess");
  }
  if (workers > 1 && cluster.isPrimary) {
    if (!settings.databaseUrl) {
      throw invalidArgument(
        "--workers needs --database-url: the embedded database serves one process.",
      );
    }
    const supervisor = new Supervisor(log);
    closeOnSignal(log, () => {
      watcher?.stop();
      return supervisor.close();
    });
    const reload = watcher && reloadInWorker();
    await supervisor.start(workers);
    if (reload) {
      watcher.start(reload);
    }
    return;
  }
  const starting = startServer(settings, log);
  closeOnSignal(log, async () => {
    watcher?.stop();
    await (await starting).close();
  });
  const { url, core } = await starting;
  watcher?.start(reloadHere(core));
  if (watch && config && cluster.isWorker) {
    takeReloads(core, config);
  }
  if (cluster.isWorker) {
    core.metrics.scrape = joinSupervisor(url, core.metrics.registry);
  }
}
