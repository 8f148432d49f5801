// Two replicas on one PostgreSQL database, the providers that they trust, and the clock.
import { connect } from "node:http2";
import { createClient } from "@connectrpc/connect";
import { createGrpcWebTransport } from "@connectrpc/connect-node";
import { vi } from "vitest";
import { AuthService } from "../../gen/verdict/v1/auth_pb.js";
import { createVerdictClient } from "../../src/client/index.js";
import { createLog } from "../../src/platform/log.js";
import { startServer } from "../../src/server/server.js";
import { DEFAULTS } from "../../src/server/settings.js";
import { ADMIN_TOKEN } from "../support/clients.js";
import { ENCRYPTION_KEY, newDatabase, query } from "../support/database.js";
import { startIssuers } from "./issuers.js";

async function startReplica(databaseUrl) {
  const settings = {
    ...DEFAULTS,
    port: 0,
    adminToken: ADMIN_TOKEN,
    encryptionKey: ENCRYPTION_KEY,
    databaseUrl,
    publicUrl: "https://verdict.example.com",
    // The clock jumps, which would otherwise make a replica look stale.
    maxStaleness: 1e9,
  };
  const server = await startServer(settings, createLog("error"));
  const session = connect(server.url);
  const grpc = createVerdictClient({ url: server.url, key: ADMIN_TOKEN });

  /**
   * One request on a connection that stays open. A history makes thousands, and `fetch` would take
   * most of its time.
   */
  function send(method, path, headers, body) {
    return new Promise((resolve, reject) => {
      const stream = session.request(
        { ":method": method, ":path": path, ...headers },
        { endStream: false },
      );
      stream.on("error", reject).on("response", (head) => {
        const parts = [];
        stream.on("data", (part) => parts.push(part));
        stream.on("end", () => {
          const bytes = Buffer.concat(parts);
          resolve({ status: head[":status"], headers: head, bytes, text: `${bytes}` });
        });
      });
      stream.end(body);
    });
  }

  return {
    url: server.url,
    send,
    grpc,
    grpcWeb: createClient(
      AuthService,
      createGrpcWebTransport({ baseUrl: server.url, httpVersion: "1.1" }),
    ),
    async close() {
      session.close();
      grpc.close();
      await server.close();
    },
  };
}

export async function startRig() {
  const databaseUrl = await newDatabase();
  // No history crashes the database, so none need wait for the disk.
  await query(
    databaseUrl,
    `alter database ${new URL(databaseUrl).pathname.slice(1)} set synchronous_commit = off`,
  );
  const replicas = [await startReplica(databaseUrl), await startReplica(databaseUrl)];
  const issuers = await startIssuers();
  let seconds = Math.floor(Date.now() / 1000);
  let tenants = 0;
  return {
    replicas,
    issuers,
    newTenantId: () => `t${++tenants}`,
    /** Moves the clock on and stops it there. Returns the time, in seconds. */
    advance(by) {
      seconds += by;
      vi.setSystemTime(seconds * 1000);
      return seconds;
    },
    async close() {
      vi.useRealTimers();
      await Promise.all(replicas.map((replica) => replica.close()));
      issuers.close();
    },
  };
}
