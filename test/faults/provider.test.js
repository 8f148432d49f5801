import { afterEach, expect, onTestFinished, test } from "vitest";
import { newDatabase } from "../support/database.js";
import { startIdp } from "../support/idp.js";
import { killSpawned } from "../support/process.js";
import { newSigner } from "../support/tokens.js";
import { configFlags, eventually, ROUNDS, signer, startReplica } from "./rig.js";
import { OPERATIONS, Workload } from "./workload.js";

afterEach(killSpawned);

const GARBAGE = ["<html>Sign in</html>", '{"keys": 7}', '{"keys": [', "null", "x".repeat(2 ** 21)];

test("a provider that hangs, sends garbage or rotates its keys fails no known key and admits no unknown one", async () => {
  const idp = await startIdp(signer);
  onTestFinished(idp.close);
  const keys = {
    jwks: undefined,
    jwks_uri: `${idp.issuer}/keys`,
    jwks_ttl_seconds: 1,
    jwks_max_stale_seconds: 3600,
  };
  const replica = await startReplica(await newDatabase(), [], configFlags(signer.provider(keys)));
  const failures = () => replica.metric('verdict_key_fetches_total{tenant="acme",result="failed"}');
  const load = new Workload([replica]);
  load.history.mustAnswer = OPERATIONS;
  await load.start();

  for (let round = 0; round < ROUNDS; round++) {
    const next = await newSigner("ES256");
    const token = await next.sign({ sub: "newcomer" });
    const check = () => replica.api.validateToken({ token });
    const garbage = (n) => (response) => response.end(GARBAGE[(2 * round + n) % GARBAGE.length]);
    for (const reply of [garbage(0), garbage(1), () => {}]) {
      idp.replies["/keys"] = reply;
      const before = await failures();
      await eventually(failures).toBeGreaterThan(before);
      // Which of the two depends on whether the token was allowed to cause a fetch.
      expect((await check()).reason).toMatch(/^(provider_unavailable|key_not_found)$/);
    }
    idp.replies = {};
    idp.keys = [signer.jwk, next.jwk];
    await eventually(check).toMatchObject({ valid: true });
    // By now the token is cached, which must not outlast its key.
    idp.keys = [signer.jwk];
    await eventually(check).toMatchObject({ valid: false, reason: "key_not_found" });
    await load.waitForProgress();
  }
  await load.checkHistory();
});
