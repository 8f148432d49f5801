import fc from "fast-check";
import { expect, test } from "vitest";
import { OffHeapMap, OffHeapTable } from "../../src/identity/off-heap-store.js";

const key = fc.nat(300).map((n) => `key ${n}`);
const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      text: fc.string({ unit: "binary", maxLength: 80 }),
      keys: fc.uniqueArray(key, { maxLength: 4 }),
    }),
  },
  { weight: 2, arbitrary: fc.nat() },
);

test("a table finds what a list finds, through growth, deletion and reuse", () => {
  fc.assert(
    fc.property(fc.array(step, { minLength: 300, maxLength: 900, size: "max" }), (steps) => {
      const table = new OffHeapTable();
      const list = [];
      for (const each of steps) {
        if (typeof each === "object") {
          list.push({ ...each, record: table.add(each.text, each.keys) });
        } else {
          for (const { record, keys } of list.splice(each % (list.length || 1), 1)) {
            table.delete(record, keys);
          }
        }
      }
      expect(list.map(({ record }) => table.text(record))).toEqual(list.map(({ text }) => text));
      for (let n = 0; n <= 300; n++) {
        const wanted = list
          .filter(({ keys }) => keys.includes(`key ${n}`))
          .map(({ record }) => record);
        expect(table.candidates(`key ${n}`).sort()).toEqual(wanted.sort());
      }
    }),
    { seed: 6, numRuns: 15 },
  );
});

test("a record larger than a slab leaves its neighbours and their marks alone", () => {
  const table = new OffHeapTable();
  const texts = ["a", "é".repeat(700_000), "b", "c".repeat(1_048_564), "d"];
  const records = texts.map((text) => table.add(text, []));
  for (const [i, record] of records.entries()) {
    table.setMark(record, 1, i);
  }
  expect(
    records.map((record, i) => table.text(record) === texts[i] && table.mark(record, 1)),
  ).toEqual([0, 1, 2, 3, 4]);
});

test("a map tells apart keys whose hashes collide, as some of this many do", () => {
  const map = new OffHeapMap();
  for (let i = 0; i < 200_000; i++) {
    map.set(`in-${i}`, `${i}`);
  }
  let wrong = 0;
  for (let i = 0; i < 200_000; i++) {
    if (map.get(`in-${i}`) !== `${i}` || map.has(`out-${i}`)) {
      wrong++;
    }
  }
  expect(wrong).toBe(0);
});
