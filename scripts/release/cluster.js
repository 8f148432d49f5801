// A throwaway server of the system's PostgreSQL. The tests' own has no pg_dump, and pg_dump refuses a newer server.
import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { chownSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "../../test/support/postgres.js";

/** PostgreSQL refuses to run as root. */
function serverUser() {
  if (process.getuid() !== 0) {
    return {};
  }
  const idOf = (flag) => Number(execFileSync("id", [flag, "postgres"]));
  return { uid: idOf("-u"), gid: idOf("-g") };
}

export async function startCluster() {
  const programs = execFileSync("pg_config", ["--bindir"], { encoding: "utf8" }).trim();
  const folder = mkdtempSync(join(tmpdir(), "verdict-pin-postgres-"));
  const user = serverUser();
  if (user.uid) {
    chownSync(folder, user.uid, user.gid);
  }
  const run = (program, ...args) =>
    execFileSync(join(programs, program), args, { cwd: folder, maxBuffer: Infinity, ...user });

  const port = await freePort();
  const password = randomUUID();
  const urlOf = (database) => `postgres://postgres:${password}@127.0.0.1:${port}/${database}`;
  writeFileSync(join(folder, "password"), password);
  run(
    "initdb",
    "-D",
    "data",
    "-U",
    "postgres",
    "--pwfile=password",
    "--auth=scram-sha-256",
    "-E",
    "UTF8",
    "--no-sync",
  );
  const options = `-p ${port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=`;
  run("pg_ctl", "start", "-D", "data", "-l", "log", "-o", options);

  return {
    createDatabase(name) {
      run("createdb", `--maintenance-db=${urlOf("postgres")}`, name);
      return urlOf(name);
    },
    /** Plain SQL with INSERT in place of COPY, so that any driver can restore it. */
    dump: (url) => run("pg_dump", "--column-inserts", "--no-owner", "--no-privileges", url),
    stop() {
      run("pg_ctl", "stop", "-D", "data", "-m", "fast");
      rmSync(folder, { recursive: true });
    },
  };
}
