// A light, seeded load of decisions, revocations, syncs and exchanges, which goes into a history.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { bearer } from "../support/clients.js";
import { nowSeconds } from "../support/tokens.js";
import { History, violations } from "./history.js";
import { eventually, SEED, seededRandom, signer } from "./rig.js";

export const OPERATIONS = ["decide", "revoke", "sync", "lookup", "exchange"];
const DIRECTORY_SIZE = 1200;
const PAUSE_MS = 25;

const REVOCATIONS = [
  (api, { token }, call) => api.revokeToken({ target: { case: "token", value: token } }, call),
  (api, { who }, call) => api.revokeSubject({ subject: who }, call),
  (api, { who }, call) =>
    api.directorySync({ source: who, removeUnlisted: true, force: true }, call),
  (api, { who }, call) =>
    api.directorySync({ source: who, entries: [{ externalId: who, disabled: true }] }, call),
];

export async function newPerson(who) {
  return {
    who,
    token: await signer.sign({ sub: who, groups: ["case-reviewers"], exp: nowSeconds() + 86_400 }),
  };
}

const bystander = await newPerson("bystander");

async function allPages(list, field) {
  const items = [];
  let pageToken = "";
  do {
    const page = await list({ pageToken, pageSize: 500 });
    items.push(...page[field]);
    pageToken = page.nextPageToken;
  } while (pageToken);
  return items;
}

export class Workload {
  history = new History();
  #revoked = [];
  #serial = 0;
  #revocations = 0;
  #loops = [];
  #running = false;

  /** A replica is anything with an `api`. */
  constructor(replicas) {
    this.replicas = replicas;
    onTestFinished(() => {
      this.#running = false;
    });
  }

  decide({ api }, { who, token } = bystander, minRevision = 0, last = false) {
    return this.history.record("decide", { who, minRevision, last }, async () => {
      const request = {
        credential: bearer(token),
        action: "cases:read",
        minRevision: BigInt(minRevision),
      };
      const { allowed, reason, revision } = await api.authorize(request);
      return { allowed, reason, revision: Number(revision) };
    });
  }

  /** Each call uses the next way to end someone's access. */
  async revoke({ api }, person, way = this.#revocations++ % REVOCATIONS.length) {
    const event = await this.#write("revoke", { who: person.who }, (call) =>
      REVOCATIONS[way](api, person, call),
    );
    if (event.ok) {
      this.#revoked.push(person);
    }
    return event;
  }

  sync({ api }) {
    const generation = ++this.#serial;
    const entries = Array.from({ length: DIRECTORY_SIZE }, (_, i) => ({
      externalId: `m${i}`,
      displayName: `${generation}`,
    }));
    return this.#write("sync", { generation }, (call) =>
      api.directorySync({ source: "members", entries }, call),
    );
  }

  exchange({ api }) {
    return this.#write("exchange", {}, (call) =>
      api.exchangeToken({ subjectToken: bystander.token }, call),
    );
  }

  #write(op, about, send) {
    const id = `${op}-${++this.#serial}`;
    return this.history.record(op, { ...about, id }, async () => {
      const { revision = 0 } = await send({ headers: { "x-request-id": id } });
      return { revision: Number(revision) };
    });
  }

  #lookUp({ api }, member) {
    return this.history.record("lookup", { member }, async () => {
      const { identity, revision } = await api.getIdentity({ subject: `m${member}` });
      return { generation: Number(identity.displayName), revision: Number(revision) };
    });
  }

  /**
   * Lists someone, has every replica cache them, ends their access, and at once asks every replica
   * again.
   */
  async #offboard(replica) {
    const person = await newPerson(`p${++this.#serial}`);
    const everywhere = ({ revision }) =>
      Promise.all(this.replicas.map((each) => this.decide(each, person, revision)));
    const listing = { source: person.who, entries: [{ externalId: person.who }] };
    const listed = await this.#write("list", {}, (call) =>
      replica.api.directorySync(listing, call),
    );
    if (!listed.ok) {
      return;
    }
    await everywhere(listed);
    const revoked = await this.revoke(replica, person);
    if (revoked.ok) {
      await everywhere(revoked);
    }
  }

  async start() {
    const first = await this.sync(this.replicas[0]);
    expect(first).toMatchObject({ ok: true });
    for (const replica of this.replicas) {
      await this.decide(replica, bystander, first.revision);
    }
    this.#running = true;
    this.#loops = [
      (replica) => this.#offboard(replica),
      (replica) => this.sync(replica).then(() => sleep(4 * PAUSE_MS)),
      (replica) => this.exchange(replica),
      (replica) => this.decide(replica),
      (replica, random) =>
        Promise.all([
          this.#lookUp(replica, random(DIRECTORY_SIZE)),
          this.#lookUp(replica, DIRECTORY_SIZE - 1),
        ]),
    ].map(async (step, stream) => {
      const random = seededRandom(stream);
      while (this.#running) {
        await step(this.replicas[random(this.replicas.length)], random);
        await sleep(random(2 * PAUSE_MS));
      }
    });
  }

  /**
   * Waits until each operation has succeeded `times` more, so that no history passes by being
   * empty.
   */
  async waitForProgress(times = 2, operations = OPERATIONS) {
    const goals = operations.map((op) => [op, this.history.count(op) + times]);
    await eventually(() => goals.filter(([op, goal]) => this.history.count(op) < goal)).toEqual([]);
  }

  async pause() {
    this.#running = false;
    await Promise.all(this.#loops);
  }

  /**
   * Stops the load, adds what every replica and the database hold in the end, and has the history
   * checked.
   */
  async checkHistory() {
    await this.pause();
    this.history.mustAnswer = [...OPERATIONS, "inventory"];
    const [{ api }] = this.replicas;
    const { revision } = await this.revoke({ api }, await newPerson("last"), 1);
    for (const replica of this.replicas) {
      for (const person of this.#revoked) {
        await this.decide(replica, person, revision, true);
      }
      for (const member of [0, DIRECTORY_SIZE - 1]) {
        await this.#lookUp(replica, member);
      }
    }
    await this.history.record("inventory", {}, async () => {
      const entries = await allPages(
        (page) => api.listDirectoryEntries({ ...page, source: "members" }),
        "entries",
      );
      const events = await allPages((page) => api.listAuditEvents(page), "events");
      return {
        generations: [...new Set(entries.map(({ entry }) => Number(entry.displayName)))],
        missing: DIRECTORY_SIZE - entries.length,
        audited: events.map(({ requestId }) => requestId),
      };
    });
    expect(violations(this.history.events).slice(0, 5), `FAULT_SEED=${SEED}`).toEqual([]);
  }
}
