// A whole directory by stream while decisions flow, and the bare COPY that it is measured against.
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { fromBinary } from "@bufbuild/protobuf";
import pg from "pg";
import copy from "pg-copy-streams";
import {
  StreamDirectorySyncRequestSchema,
  StreamDirectorySyncResponseSchema,
} from "../../dist/gen/verdict/v1/auth_pb.js";
import { median, timed } from "../statistics.js";
import { percentiles, runChecked } from "./harness.js";
import { framed, PER_MESSAGE } from "./people.js";
import { TENANT } from "./replica.js";

export const DECISIONS_PER_SECOND = 200;
/** The decisions end with the sync; this only bounds them. */
const PACE = { rate: DECISIONS_PER_SECOND, inFlight: 512, seconds: 3600 };
const COPIES = 3;

export async function withDatabase({ database }, work) {
  const client = new pg.Client(database);
  await client.connect();
  try {
    return await work(client);
  } finally {
    await client.end();
  }
}

/** Fails unless every entry is counted as `outcome`. */
export async function streamSync(replica, messages, outcome, options = {}) {
  const first = framed(StreamDirectorySyncRequestSchema, {
    sync: { tenant: TENANT, removeUnlisted: true, ...options },
  });
  const last = framed(StreamDirectorySyncRequestSchema, { last: true });
  const reply = await replica.connected((call) =>
    call("StreamDirectorySync", [first, ...messages, last]),
  );
  const { result } = fromBinary(StreamDirectorySyncResponseSchema, reply);
  const size = messages.length * PER_MESSAGE;
  if (result[outcome] !== size) {
    throw new Error(`${result[outcome]} of ${size} entries were ${outcome}.`);
  }
}

/** The time runs until the reply, by when the replica has committed the entries and loaded them. */
export async function measureSync(replica, messages, outcome, calls) {
  const longestStall = await replica.watchStalls();
  const synced = new AbortController();
  const [ms, { answers, latency }] = await Promise.all([
    timed(() => streamSync(replica, messages, outcome)).finally(() => synced.abort()),
    runChecked({ client: replica.client, calls, ...PACE, signal: synced.signal }),
  ]);
  return {
    seconds: ms / 1000,
    decisions: answers,
    p99Ms: percentiles(latency).p99,
    stallMs: await longestStall(),
  };
}

/**
 * Copies the very rows that a sync stored into an empty table with the same columns and indexes.
 * Gives seconds.
 */
export function measureCopy(replica, size) {
  return withDatabase(replica, async (db) => {
    const rows = [];
    for await (const part of db.query(copy.to("copy directory_entries to stdout"))) {
      rows.push(Buffer.from(part));
    }
    const times = [];
    for (let i = 0; i < COPIES; i++) {
      await db.query("create table bare (like directory_entries including all)");
      times.push(
        await timed(async () => {
          const sink = db.query(copy.from("copy bare from stdin"));
          await pipeline(Readable.from(rows), sink);
          if (sink.rowCount !== size) {
            throw new Error(`The sync stored ${sink.rowCount} of ${size} entries.`);
          }
        }),
      );
      await db.query("drop table bare");
    }
    return median(times) / 1000;
  });
}
