import pg from "pg";
import { invalidArgument, unavailable, upstreamFailure } from "../platform/errors.js";
import type { Log } from "../platform/log.js";
import {
  type Backend,
  type Connection,
  INT8,
  kyselyOver,
  NOTIFY_CHANNEL,
  parseTime,
  SESSION_SETTINGS,
  TIMESTAMPTZ,
} from "./backend.js";

const CONNECT_MS = 5000;
const QUERY_MS = 10_000;
const RELISTEN_MS = 1000;
/**
 * When TCP keep-alive probes begin. The listening connection sends nothing, so only a probe finds
 * that it is gone, and the system's default waits for hours.
 */
const PROBE_AFTER_MS = 10_000;

/**
 * The SQLSTATE classes of faults that may pass: a lost connection, a read-only server, a rollback,
 * a lack of resources, a shutdown.
 */
const TRANSIENT_FAULT = /^(08|25|40|53|55P03|57|58)/;

const SERIALIZATION_FAILURE = "40001";

/**
 * How every write's transaction starts. A writer waits for a lock and must then see what its last
 * holder wrote, which a stricter isolation level would hide. An acknowledged revocation must
 * outlive a crash, so the commit waits for the disk.
 */
const BEGIN = `begin isolation level read committed;
  select set_config('synchronous_commit', 'local', true)
  where current_setting('synchronous_commit') = 'off'`;

/** The connections that have had `SESSION_SETTINGS`. */
const prepared = new WeakSet<pg.PoolClient>();

/** Makes a pool of connections to PostgreSQL. It connects at the first query. */
export function openPostgres(url: string, log: Log): Backend {
  if (!/^postgres(ql)?:\/\//.test(url)) {
    throw invalidArgument("--database-url must start with postgres://");
  }
  const types = new pg.TypeOverrides();
  types.setTypeParser(INT8, Number);
  types.setTypeParser(TIMESTAMPTZ, parseTime);
  const config = {
    connectionString: url,
    connectionTimeoutMillis: CONNECT_MS,
    fallback_application_name: "verdict",
    keepAlive: true,
    keepAliveInitialDelayMillis: PROBE_AFTER_MS,
    types,
  };
  const pool = new pg.Pool({ ...config, max: 10 });
  // A broken connection fails its query, or is dropped while idle. Without listeners it would also
  // end the process.
  pool.on("error", () => {});
  pool.on("connect", (client) => client.on("error", () => {}));

  let stopListening = () => {};
  return {
    shared: true,
    db: kyselyOver(() => borrow(pool, QUERY_MS)),
    untimedDb: kyselyOver(() => borrow(pool)),
    listen(wake) {
      stopListening = keepListening({ ...config, query_timeout: QUERY_MS }, wake, log);
    },
    async close() {
      stopListening();
      await pool.end();
    },
  };
}

/**
 * The error for a database that cannot be reached. Tenants see the message. The cause, which has
 * the database's address, socket or user, is for the operator.
 */
const outage = (cause: unknown) => unavailable("The database is unavailable.", cause);

/**
 * Takes a connection from the pool. After a transient fault it fails every query, and is dropped.
 */
async function borrow(pool: pg.Pool, timeoutMs?: number): Promise<Connection> {
  const client = await pool.connect().catch((error) => Promise.reject(outage(error)));
  let broken: Error | undefined;
  // The connection is cut, never reused: a rollback that did not arrive would leave its transaction
  // open.
  const giveUp = () =>
    client.connection.stream.destroy(upstreamFailure(`no answer within ${timeoutMs} ms`));
  return {
    async query(text, parameters) {
      if (broken) {
        throw broken;
      }
      const timer = timeoutMs ? setTimeout(giveUp, timeoutMs) : undefined;
      try {
        return await run(client, text, parameters);
      } catch (error) {
        if (error instanceof pg.DatabaseError && !TRANSIENT_FAULT.test(error.code ?? "")) {
          throw error;
        }
        broken = outage(error);
        throw broken;
      } finally {
        clearTimeout(timer);
      }
    },
    release: () => client.release(broken),
  };
}

/** Runs one statement so that it means the same under any of the server's defaults. */
async function run(
  client: pg.PoolClient,
  text: string,
  parameters: unknown[],
): Promise<{ rows: unknown[] }> {
  if (!prepared.has(client)) {
    await client.query(SESSION_SETTINGS);
    prepared.add(client);
  }
  if (text === "begin") {
    await client.query(BEGIN);
    return { rows: [] };
  }
  try {
    return await client.query(text, parameters);
  } catch (error) {
    if (!(error instanceof pg.DatabaseError) || error.code !== SERIALIZATION_FAILURE) {
      throw error;
    }
    // A lone statement runs at the server's default isolation level, which PgBouncer gives no way
    // to change. Within a transaction, which has failed by now, this `begin` fails too.
    await client.query(BEGIN).catch(() => Promise.reject(error));
    // After an error, `commit` rolls back.
    return client.query(text, parameters).finally(() => client.query("commit"));
  }
}

/**
 * Listens for other replicas' writes, and reconnects after a fault. It returns the function that
 * stops it.
 */
function keepListening(
  config: pg.ClientConfig,
  wake: (tenant?: string) => void,
  log: Log,
): () => void {
  let client: pg.Client;
  let timer: NodeJS.Timeout | undefined;
  let stopped = false;

  const connect = async () => {
    const attempt = new pg.Client(config);
    client = attempt;
    const retry = (error: unknown) => {
      if (stopped || timer || client !== attempt) {
        return;
      }
      log.debug({ error }, "not listening for revisions; polling covers the gap");
      attempt.connection.stream.destroy();
      timer = setTimeout(connect, RELISTEN_MS);
    };
    timer = undefined;
    attempt.on("error", retry);
    attempt.on("notification", ({ payload }) => wake(payload));
    try {
      await attempt.connect();
      await attempt.query(`listen ${NOTIFY_CHANNEL}`);
      wake();
    } catch (error) {
      retry(error);
    }
  };

  void connect();
  return () => {
    stopped = true;
    clearTimeout(timer);
    client.connection.stream.destroy();
  };
}
