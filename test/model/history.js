// Runs one history on a new tenant, and checks the server's answers after every step.
import fc from "fast-check";
import { exchangeGivesNothing, takingAwayGivesNothing } from "./laws.js";
import {
  agrees,
  denials,
  exchangeRefusals,
  newModel,
  refusals,
  spreadRevocations,
} from "./model.js";
import { tenantAt } from "./tenant.js";
import { NAMES, QUESTIONS } from "./universe.js";
import { askEverything, WAYS_IN } from "./ways-in.js";
import { show } from "./writes/choices.js";
import { addDeclaredSecrets } from "./writes/configuration.js";
import { mintToken } from "./writes/tokens.js";

export const CHECKS = ["model", "taking-away", "exchange"];
const BREACHES_SHOWN = 4;

/** For each thing that a way in `answers`, the reasons that the model has to say no. */
const EXPECTED = {
  decision: (model, credential, question) => denials(model, credential, [question])[0],
  identity: (model, credential) => refusals(model, credential),
  exchange: (model, credential) => exchangeRefusals(model, credential),
};

class History {
  #lines = [];
  #breaches = [];
  #survey = new Map();

  /** `checks` are among `CHECKS`. `count(what)` notes something that was exercised. */
  constructor(rig, { checks, count }) {
    const id = rig.newTenantId();
    this.rig = rig;
    this.checks = checks;
    this.count = count;
    this.replicas = rig.replicas.map((replica) => tenantAt(replica, id, rig.issuers));
    this.model = newModel(rig.advance(1));
  }

  #world(replica) {
    return {
      tenant: this.replicas[replica],
      model: this.model,
      issuers: this.rig.issuers,
      advance: this.rig.advance,
    };
  }

  /**
   * Every history starts with a token and a vouched subject for each name, and with the clients'
   * secrets.
   */
  async start() {
    const world = this.#world(0);
    const { tenant, model } = world;
    await tenant.apply(model.file);
    addDeclaredSecrets(world);
    for (const subject of NAMES.toReversed()) {
      model.credentials.push({
        label: `vouched ${subject}`,
        kind: "vouched",
        realm: "default",
        subject,
      });
      await mintToken(world, `${subject}'s first token`, {
        provider: "corp",
        subject,
        subTenant: "north",
        groups: ["staff"],
      });
    }
    await this.#check({}, 0, 0);
  }

  async step({ name, write, args, replica, sample }) {
    const { model } = this;
    model.now = this.rig.advance(1);
    model.step = this.#lines.length + 1;
    let result;
    try {
      result = await write.run(this.#world(replica), args);
    } catch (cause) {
      throw new Error(this.#report([`"${name}" failed with ${show(args)}: ${cause.message}`]), {
        cause,
      });
    }
    if (!result) {
      return;
    }
    this.count(`write: ${name}`);
    const refusal = result.outcome?.answer.allowed === false ? ` (refused)` : "";
    this.#lines.push(`${model.step}. ${result.did}${refusal}`);
    if (result.outcome) {
      this.#compare("the last step", result.outcome.answer, result.outcome.expected);
    }
    spreadRevocations(model);
    await this.#check(result, replica, sample);
  }

  #report = (breaches) => [...this.#lines, "", ...breaches.slice(0, BREACHES_SHOWN)].join("\n");

  #note(check, breaches) {
    if (this.checks.includes(check)) {
      this.#breaches.push(...breaches.map((breach) => `[${check}] ${breach}`));
    }
  }

  #compare(what, answer, expected) {
    if (!agrees(answer, expected)) {
      const got = answer.allowed ? "allowed" : (answer.reason ?? "refused");
      this.#note("model", [
        `${what}: ${got}; the model says ${[...new Set(expected)].join(" or ") || "allowed"}`,
      ]);
    }
  }

  #compareWay(way, credential, question, answer, expected) {
    this.count(`${way}: ${answer.allowed ? "allowed" : "denied"}`);
    this.count(`${credential.kind}: ${answer.allowed ? "allowed" : "denied"}`);
    this.count(`reason: ${answer.reason}`);
    if (!agrees(answer, expected)) {
      const about = WAYS_IN[way].answers === "decision" ? ` for ${show(question)}` : "";
      this.#compare(`${way} of ${credential.label}${about}`, answer, expected);
    }
  }

  /**
   * A write is in force on its own replica at once. The other is sent that replica's revision as
   * `min_revision`.
   */
  async #catchUp(writer) {
    const { revision } = await this.replicas[writer].admin("GetIdentity", { subject: "nobody" });
    await this.replicas[1 - writer].admin("GetIdentity", {
      subject: "nobody",
      minRevision: revision,
    });
  }

  /** Asks every question about every credential, on the replicas by turns. */
  async #takeSurvey(sample) {
    const answered = this.model.credentials.map(async (credential, index) => {
      const { way, answers } = await askEverything(this.replicas[(index + sample) % 2], credential);
      const expected = denials(this.model, credential, QUESTIONS);
      for (const [at, answer] of answers.entries()) {
        this.#compareWay(way, credential, QUESTIONS[at], answer, expected[at]);
      }
      return [credential, answers];
    });
    return new Map(await Promise.all(answered));
  }

  /**
   * Asks each way in about one answer that this step changed. Where there is none, a quarter are
   * asked about any.
   */
  async #tryEveryWayIn(before, sample) {
    const all = [...this.#survey].flatMap(([credential, answers]) =>
      QUESTIONS.map((question, at) => {
        const changed = before.get(credential)?.[at].reason !== answers[at].reason;
        return { credential, question, changed };
      }),
    );
    const probes = Object.entries(WAYS_IN).flatMap(([way, { takes }], index) => {
      const possible = all.filter(({ credential }) => takes.includes(credential.kind));
      const changes = possible.filter(({ changed }) => changed);
      const pool = changes.length === 0 && (sample + index) % 4 === 0 ? possible : changes;
      // A prime stride sends each way in to a different part of the pool.
      return pool.length > 0 ? [{ way, ...pool[(sample + index * 101) % pool.length] }] : [];
    });
    await Promise.all(
      probes.map(async ({ way, credential, question }, index) => {
        const { ask, answers: kind } = WAYS_IN[way];
        const answer = await ask(this.replicas[(index + sample) % 2], credential, question);
        this.#compareWay(
          way,
          credential,
          question,
          answer,
          EXPECTED[kind](this.model, credential, question),
        );
      }),
    );
  }

  async #check({ onlyTakesAway }, writer, sample) {
    await this.#catchUp(writer);
    const before = this.#survey;
    this.#survey = await this.#takeSurvey(sample);
    if (onlyTakesAway) {
      this.count("law: taking away");
      this.#note("taking-away", takingAwayGivesNothing(before, this.#survey));
    }
    this.#note("exchange", exchangeGivesNothing(this.#survey, this.model));
    if (this.checks.includes("model")) {
      await this.#tryEveryWayIn(before, sample);
    }
    if (this.#breaches.length > 0) {
      throw new Error(this.#report(this.#breaches.toSorted()));
    }
  }
}

/**
 * Histories of up to `maxSteps` writes from this mix. Commands shrink faster than an array: steps
 * that never ran go first.
 */
export function histories(mix, maxSteps) {
  const steps = Object.entries(mix).map(([name, write]) => ({
    weight: write.weight ?? 1,
    arbitrary: fc
      .record({
        args: fc.record(write.args),
        replica: fc.noShrink(fc.nat(1)),
        sample: fc.noShrink(fc.nat(9999)),
      })
      .map((step) => ({
        check: () => true,
        run: (history) => history.step({ name, write, ...step }),
        toString: () => name,
      })),
  }));
  return fc.commands([fc.oneof(...steps)], { maxCommands: maxSteps, size: "max" });
}

export async function runHistory(rig, steps, options) {
  const history = new History(rig, options);
  await history.start();
  await fc.asyncModelRun(() => ({ model: history, real: undefined }), steps);
}
