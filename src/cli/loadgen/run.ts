// One bounded run: a closed loop that keeps a number of calls in flight, or calls at a fixed rate.
import { createHistogram, type RecordableHistogram } from "node:perf_hooks";
import { internal, invalidArgument } from "../../platform/errors.js";

/** A request that knows how to check its reply. */
export interface Call<Reply> {
  /** Says what is wrong with the reply, if anything. */
  check(reply: Reply): string | undefined;
}

/** One sending of a call. */
export interface Ticket<C> {
  call: C;
  /** When the call was to be sent. Its latency counts from here, however late it left. */
  due: number;
}

/**
 * The run, as a client sees it. The client takes calls from `next` while it has room, and reports
 * how each one ended.
 */
export interface Loop<C, Reply> {
  next(): Ticket<C> | undefined;
  answered(ticket: Ticket<C>, reply: Reply): void;
  /** The server said that it is unavailable. */
  refused(ticket: Ticket<C>): void;
  failed(ticket: Ticket<C>, fault: string): void;
  /** Ends the run: the connection is of no more use. */
  fail(error: unknown): void;
}

/** Opens a run's connections. `wake` makes them ask for calls again, which a fixed rate needs. */
export type Client<C, Reply> = (
  loop: Loop<C, Reply>,
  inFlight: number,
) => { wake?(): void; close(): void };

/** What a run sends, how fast, and for how long. */
export interface Plan<C, Reply> {
  client: Client<C, Reply>;
  /** The calls, which are sent in order, over and over. */
  calls: readonly C[];
  seconds: number;
  /**
   * How many calls are in flight. At a fixed rate it is a limit, and the time that a call waits for
   * room counts as latency.
   */
  inFlight: number;
  /** Calls a second. Without it the loop is closed. */
  rate?: number;
  /** A closed loop goes on past `seconds` until it has sent this many. */
  atLeast?: number;
  /** How many calls to skip, so that a run can go on where another stopped. */
  from?: number;
  /** How long after `seconds` to wait for answers. */
  graceSeconds?: number;
  /** Stops the sending early. */
  signal?: AbortSignal;
}

/** How a run's calls ended, and how long they took. */
export interface Result {
  /** The time until the last answer, which includes the calls in flight at the deadline. */
  seconds: number;
  /** Replies that passed their checks. */
  answers: number;
  wrong: number;
  refused: number;
  /** Calls that ended with an error other than `unavailable`. */
  failed: number;
  /** Calls that were due, and had no answer when the grace period ended. */
  unanswered: number;
  /** The first few wrong answers and failures. */
  faults: string[];
  /** The latency of right answers, in microseconds. Quick refusals would flatter it. */
  latency: RecordableHistogram;
}

const FAULTS_KEPT = 5;
const GRACE_SECONDS = 30;
/**
 * Within this time of a send, the loop polls. Timers fire a millisecond or so late, which would
 * count as latency.
 */
const TIMER_SLACK_MS = 2;

/** Runs a plan to its end. Wrong and failed calls are counted, but a broken connection throws. */
export async function runLoad<C extends Call<Reply>, Reply>(plan: Plan<C, Reply>): Promise<Result> {
  const {
    client,
    calls,
    seconds,
    inFlight,
    rate,
    signal,
    atLeast = 0,
    from = 0,
    graceSeconds = GRACE_SECONDS,
  } = plan;
  if (calls.length === 0) {
    throw invalidArgument("There are no requests to send.");
  }
  const counts = { answers: 0, wrong: 0, refused: 0, failed: 0 };
  const faults: string[] = [];
  const latency = createHistogram();
  const start = performance.now();
  let deadline = start + seconds * 1000;
  let sent = 0;
  let ended = 0;
  let running = true;
  const dueAt = (index: number) => (rate ? start + (index * 1000) / rate : performance.now());
  const planned = () => (rate ? Math.ceil(((deadline - start) * rate) / 1000 - 1e-6) : sent);
  const allSent = () =>
    rate ? sent >= planned() : sent >= atLeast && performance.now() >= deadline;
  const stopEarly = () => (deadline = Math.min(deadline, performance.now()));

  let connections: ReturnType<typeof client> | undefined;
  let pacer: NodeJS.Timeout | undefined;
  let grace: NodeJS.Timeout | undefined;
  signal?.addEventListener("abort", stopEarly);
  if (signal?.aborted) {
    stopEarly();
  }
  try {
    await new Promise<void>((resolve, reject) => {
      const finishIfDone = () => ended === sent && allSent() && resolve();
      const end = (outcome: keyof typeof counts, { call }: Ticket<C>, fault?: string) => {
        counts[outcome]++;
        if (fault && faults.length < FAULTS_KEPT) {
          faults.push(`request ${calls.indexOf(call) + 1}: ${fault}`);
        }
        ended++;
        finishIfDone();
      };
      connections = client(
        {
          next() {
            if (allSent()) {
              return void finishIfDone();
            }
            const due = dueAt(sent);
            if (rate && due > performance.now()) {
              return undefined;
            }
            return { call: calls[(from + sent++) % calls.length] as C, due };
          },
          answered(ticket, reply) {
            const micros = Math.ceil((performance.now() - ticket.due) * 1000);
            const fault = ticket.call.check(reply);
            if (!fault) {
              latency.record(Math.max(1, micros));
            }
            end(fault ? "wrong" : "answers", ticket, fault);
          },
          refused: (ticket) => end("refused", ticket),
          failed: (ticket, fault) => end("failed", ticket, fault),
          fail: reject,
        },
        inFlight,
      );
      const pace = () => {
        if (!running) {
          return;
        }
        connections?.wake?.();
        if (allSent()) {
          return void finishIfDone();
        }
        const wait = dueAt(sent) - performance.now();
        // When every slot is taken, only an answer can let the next call go, so polling is no use.
        if (wait > TIMER_SLACK_MS || sent - ended >= inFlight) {
          pacer = setTimeout(pace, Math.max(1, wait - TIMER_SLACK_MS));
        } else {
          setImmediate(pace);
        }
      };
      if (rate && !connections.wake) {
        throw internal("This client cannot send at a fixed rate.");
      }
      if (rate) {
        pace();
      }
      grace = setTimeout(resolve, (seconds + graceSeconds) * 1000);
    });
  } finally {
    running = false;
    clearTimeout(pacer);
    clearTimeout(grace);
    signal?.removeEventListener("abort", stopEarly);
    connections?.close();
  }
  const elapsed = Math.max(performance.now(), deadline) - start;
  return {
    ...counts,
    seconds: elapsed / 1000,
    unanswered: Math.max(sent, planned()) - ended,
    faults,
    latency,
  };
}

/**
 * Says why a run cannot be trusted, if so. Refusals are left to the caller: past capacity they are
 * the right answer.
 */
export function faultOf({
  answers,
  wrong,
  failed,
  unanswered,
  faults,
}: Result): string | undefined {
  if (wrong + failed + unanswered === 0) {
    return answers > 0 ? undefined : "No call was answered.";
  }
  return [`${wrong} wrong, ${failed} failed and ${unanswered} unanswered.`, ...faults].join("\n  ");
}
