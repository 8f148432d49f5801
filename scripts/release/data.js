// Has a release write its data, and then records what it answers when it opens that data again.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import os from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { packFolder, unpackFolder } from "../../test/release/archive.js";
import { POSTGRES_KEY, restoreDump, SETTINGS, stopClock } from "../../test/release/fixture.js";
import { startLoginProvider } from "../../test/support/login-provider.js";
import { newRsaKey } from "../../test/support/saml.js";
import { newSigner } from "../../test/support/tokens.js";
import { startBuild } from "./build.js";
import { startCluster } from "./cluster.js";
import { History } from "./history.js";
import { recordAnswers } from "./questions.js";
import { SIGN_ON_BASE } from "./tenants.js";

/** Long enough for the shortest token to expire, and too short for any row to be pruned. */
const REOPENED_AFTER_MS = 120_000;

const PEOPLE = {
  olga: { name: "Olga", email: "olga@example.com", email_verified: true, groups: ["staff"] },
  otto: { name: "Otto" },
};

export async function writeData(build, folder) {
  // The replicas table holds the machine's name, which does not belong in a fixture.
  os.hostname = () => "replica-1";
  syncBuiltinESMExports();

  const loginProvider = await startLoginProvider(PEOPLE, SIGN_ON_BASE);
  const parties = {
    corp: await newSigner("ES256"),
    loginProvider,
    samlKey: newRsaKey(),
    decryptionKey: newRsaKey(),
  };
  try {
    await writePostgres(build, parties, folder);
    await writeEmbedded(build, parties, folder);
  } finally {
    loginProvider.close();
  }
}

async function writePostgres(build, parties, folder) {
  const cluster = await startCluster();
  try {
    const written = cluster.createDatabase("written");
    const played = await play(build, parties, {
      databaseUrl: written,
      encryptionKey: POSTGRES_KEY,
    });
    const dump = gzipSync(cluster.dump(written), { level: 9 });
    writeFileSync(join(folder, "postgres.sql.gz"), dump);

    const restored = cluster.createDatabase("restored");
    await restoreDump(restored, dump, played.clock);
    const record = await reopen(build, played, {
      databaseUrl: restored,
      encryptionKey: POSTGRES_KEY,
    });
    writeFileSync(join(folder, "postgres.json.gz"), record);
  } finally {
    cluster.stop();
  }
}

async function writeEmbedded(build, parties, folder) {
  const scratch = mkdtempSync(join(os.tmpdir(), "verdict-pin-"));
  try {
    const written = join(scratch, "written");
    const played = await play(build, parties, { dataDir: written });
    const archive = packFolder(written);
    writeFileSync(join(folder, "embedded.br"), archive);

    const restored = join(scratch, "restored");
    mkdirSync(restored);
    unpackFolder(archive, restored);
    writeFileSync(
      join(folder, "embedded.json.gz"),
      await reopen(build, played, { dataDir: restored }),
    );
  } finally {
    rmSync(scratch, { recursive: true });
  }
}

async function play(build, parties, storage) {
  const server = await startBuild(build, { ...SETTINGS, ...storage });
  const history = new History(server.url, parties);
  try {
    await history.play();
    // A replica that stops in good order takes its row along. This one leaves it, as one that was killed does.
    server.core.heartbeat.stop = server.core.heartbeat.beat;
  } finally {
    await server.close();
  }
  const now = Date.now();
  return {
    history,
    writtenAt: new Date(now).toISOString(),
    clock: new Date(now + REOPENED_AFTER_MS).toISOString(),
  };
}

/** The record that goes beside the data, compressed. */
async function reopen(build, { history, writtenAt, clock }, storage) {
  const startClock = stopClock(clock);
  const server = await startBuild(build, { ...SETTINGS, ...storage });
  try {
    const answers = await recordAnswers(server.url, history, writtenAt);
    const { document, credentials, scimIds } = history;
    return gzipSync(JSON.stringify({ clock, document, credentials, scimIds, answers }, null, 2), {
      level: 9,
    });
  } finally {
    await server.close();
    startClock();
  }
}
