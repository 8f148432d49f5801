import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { RemoteCalls, RetryLater } from "../../src/authn/remote-calls.js";
import { createLog } from "../../src/platform/log.js";
import { Refusal } from "../../src/platform/refusal.js";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const context = {
  tenant: "t",
  provider: "p",
  log: createLog("silent"),
  metrics: { providerCalls: { add() {} } },
};
const YES = { holds: () => false };
const DOWN = { reason: "provider_unavailable" };
const slow = () => vi.fn(() => new Promise((resolve) => setTimeout(resolve, 1000, YES)));

test("calls for one key are shared while in flight", async () => {
  const [calls, call] = [new RemoteCalls(context), slow()];
  const all = Promise.all([..."aaab"].map((key) => calls.run(key, call)));
  await vi.runAllTimersAsync();
  expect(await all).toEqual(Array(4).fill(YES));
  expect(call).toHaveBeenCalledTimes(2);
});

test("calls past the cap wait their turn", async () => {
  const [calls, call] = [new RemoteCalls(context, 2), slow()];
  const all = Promise.all([..."abcde"].map((key) => calls.run(key, call)));
  for (const started of [2, 4, 5]) {
    await vi.advanceTimersByTimeAsync(500);
    expect(call).toHaveBeenCalledTimes(started);
    await vi.advanceTimersByTimeAsync(500);
  }
  expect(await all).toEqual(Array(5).fill(YES));
});

test("the queue is bounded in length and in time", async () => {
  const [calls, call] = [new RemoteCalls(context, 1), vi.fn(() => new Promise(() => {}))];
  const [, ...waiting] = Array.from({ length: 1001 }, (_, i) => calls.run(`${i}`, call));
  expect(calls.run("one more", call)).toMatchObject(DOWN);
  await vi.advanceTimersByTimeAsync(5000);
  expect(await Promise.all(waiting)).toMatchObject(Array(1000).fill(DOWN));
  expect(call).toHaveBeenCalledTimes(1);
});

test("a refusal is remembered for two seconds", async () => {
  const [calls, call] = [
    new RemoteCalls(context),
    vi.fn(async () => new Refusal("credential_rejected", "No.")),
  ];
  for (const [ms, made] of [
    [0, 1],
    [1999, 1],
    [1, 2],
  ]) {
    vi.advanceTimersByTime(ms);
    await calls.run("a", call);
    expect(call).toHaveBeenCalledTimes(made);
  }
});

test("three failures start a pause that doubles, and a success ends it", async () => {
  const [calls, call] = [new RemoteCalls(context), vi.fn().mockRejectedValue(new Error("down"))];
  for (const [ms, made] of [
    [0, 1],
    [0, 2],
    [0, 3],
    [249, 3],
    [1, 4],
    [499, 4],
    [1, 5],
  ]) {
    vi.advanceTimersByTime(ms);
    expect(await calls.run("a", call)).toMatchObject(DOWN);
    expect(call).toHaveBeenCalledTimes(made);
  }
  vi.advanceTimersByTime(1000);
  expect(await calls.run("a", async () => YES)).toBe(YES);
  await calls.run("a", call);
  expect(await calls.run("a", async () => YES)).toBe(YES);
});

test("a call that was already under way does not end a pause that the provider asked for", async () => {
  const calls = new RemoteCalls(context);
  const earlier = calls.run("a", slow());
  await calls.run("b", () => Promise.reject(new RetryLater(60_000)));
  await vi.advanceTimersByTimeAsync(1000);
  expect(await earlier).toBe(YES);
  expect(await calls.run("c", async () => YES)).toMatchObject(DOWN);
});
