import { Revocations } from "../../authn/issued-tokens/revocations.js";
import { pruneRevocations, revocationsSince } from "../../store/revocations.js";
import { defineCollection } from "../collection.js";

/** The revoked tokens, clients and subjects. A row expires once it can stop no token. */
export const revocations = defineCollection({
  kinds: ["revocations"],
  needs: {},
  load: async ({ db, tenant }) => new Revocations().add(await revocationsSince(db, tenant, 0)),
  async update({ db, tenant, onCommit }, current, changes) {
    const rows = await revocationsSince(db, tenant, changes.since);
    onCommit(() => current.add(rows));
  },
  expire: {
    inMemory: (current, now) => current.forgetExpired(now.getTime()),
    inDatabase: pruneRevocations,
  },
});
