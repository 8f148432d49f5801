// One bounded run: a closed loop that keeps a number of calls in flight, or calls at a fixed rate.
import { createHistogram, type RecordableHistogram } from "node:perf_hooks";

export interface Call<Reply> {
  /** Says what is wrong with the reply, if anything. */
  check(reply: Reply): string | undefined;
}

export interface Ticket<C> {
  call: C;
  /** When the call was to be sent. Its latency counts from here, however late it left. */
  due: number;
}

/** A client takes calls from `next` while it has room, and reports how each one ended. */
export interface Loop<C, Reply> {
  next(): Ticket<C> | undefined;
  answered(ticket: Ticket<C>, reply: Reply): void;
  /** The server said that it is unavailable. */
  refused(ticket: Ticket<C>): void;
  failed(ticket: Ticket<C>, fault: string): void;
  /** Ends the run: the connection is of no more use. */
  fail(error: unknown): void;
}

/** Opens its connections. `wake` makes it ask for calls again, which a fixed rate needs. */
export type Client<C, Reply> = (
  loop: Loop<C, Reply>,
  inFlight: number,
) => { wake?(): void; close(): void };

export interface Plan<C, Reply> {
  client: Client<C, Reply>;
  /** Sent in order, over and over. */
  calls: readonly C[];
  seconds: number;
  /** At a fixed rate this is the most, and calls that find no room wait with their clocks running. */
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

export interface Result {
  /** Until the last answer, so that the calls in flight at the deadline are not free. */
  seconds: number;
  /** Those that passed their checks. */
  answers: number;
  wrong: number;
  refused: number;
  /** Ended with an error other than `unavailable`. */
  failed: number;
  /** Due, and not answered by the end of the grace. */
  unanswered: number;
  /** The first few wrong answers and failures. */
  faults: string[];
  /** Of right answers, in microseconds. Quick refusals would flatter it. */
  latency: RecordableHistogram;
}

const FAULTS_KEPT = 5;
const GRACE_SECONDS = 30;
/** Timers fire a millisecond or so late, which would count as latency. Closer to a send than this, the loop polls. */
const TIMER_SLACK_MS = 2;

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
    throw new Error("There are no requests to send.");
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
        // With no room, it is an answer that lets the next call go.
        if (wait > TIMER_SLACK_MS || sent - ended >= inFlight) {
          pacer = setTimeout(pace, Math.max(1, wait - TIMER_SLACK_MS));
        } else {
          setImmediate(pace);
        }
      };
      if (rate && !connections.wake) {
        throw new Error("This client cannot send at a fixed rate.");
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

/** Says why a run cannot be trusted, if so. Refusals are left to the caller: past capacity they are the right answer. */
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
