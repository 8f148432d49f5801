// The directory alone, with no server, so that thousands of histories fit in a few seconds.
import fc from "fast-check";
import { expect, test } from "vitest";
import { Directory } from "../../src/identity/directory.js";
import { nextRow } from "../../src/services/directory-sync/entry-history.js";
import { entryOfRow } from "../../src/tenants/collections/directory.js";

const NAMES = ["ann", "bob", "e1"];
const RUNS = Number(process.env.DIRECTORY_RUNS ?? 3000);

const step = fc.record({
  write: fc.constantFrom(
    "list",
    "list",
    "list",
    "disable",
    "remove",
    "renumber",
    "rename out of use",
    "link",
  ),
  source: fc.constantFrom("hr", "crm"),
  id: fc.constantFrom("e1", "e2", "e3"),
  subject: fc.constantFrom(...NAMES),
  disabled: fc.constantFrom(false, false, true),
});

const nameOf = (row) => row.subject || row.external_id;

/** Stands in for the table: it keeps rows, and files each as a replica would. */
class Rows {
  directory = new Directory();
  #rows = new Map();
  batch = 0;

  live = (source, id) => [this.#rows.get(`${source}/${id}`)].find((row) => row && !row.removed);

  hasDuplicate = (row) =>
    [...this.#rows.values()].some(
      (other) =>
        other !== row &&
        !other.removed &&
        other.source === row.source &&
        nameOf(other) === nameOf(row),
    );

  put(source, externalId, subject, disabled) {
    const entry = {
      externalId,
      subject: subject === externalId ? "" : subject,
      disabled,
      profile: "{}",
    };
    const row = nextRow(entry, this.#rows.get(`${source}/${externalId}`), [
      this.batch,
      this.batch * 1000,
    ]);
    this.#file({
      tenures: "{}",
      enabled_at: 0,
      ...row,
      source,
      removed: false,
      since: row.listed_at,
    });
  }

  remove(row) {
    this.#file({ ...row, removed: true, removed_time: this.batch * 1000, since: this.batch });
  }

  #file(row) {
    this.#rows.set(`${row.source}/${row.external_id}`, { ...row, batch: this.batch });
    const draft = this.directory.draft();
    draft.put("default", entryOfRow({ ...row, batch: this.batch }));
    draft.publish();
  }
}

/** Returns whether the write only takes away. */
function apply(rows, { write, source, id, subject, disabled }) {
  const row = rows.live(source, id);
  const name = row && nameOf(row);
  if (write === "link") {
    const draft = rows.directory.draft();
    draft.link("default", subject, id);
    draft.publish();
  } else if (write === "list" || !row) {
    rows.put(source, id, subject, disabled);
  } else if (write === "disable") {
    rows.put(source, id, name, true);
    return true;
  } else if (write === "rename out of use") {
    // Renaming one of two duplicates says that they are two people.
    const isAlone = !rows.hasDuplicate(row);
    rows.put(source, id, `gone-${rows.batch}`, row.disabled);
    return isAlone;
  } else {
    rows.remove(row);
    if (write === "remove") {
      return true;
    }
    rows.put(source, `${id}-${rows.batch}`, name, row.disabled);
  }
  return false;
}

test("no disable, removal or rename out of use lets a barred name in", () => {
  let tried = 0;
  const history = fc.array(step, { minLength: 1, maxLength: 16, size: "max" });
  const property = fc.property(history, (steps) => {
    const rows = new Rows();
    const barred = () =>
      [...NAMES, "e2"].filter((name) => rows.directory.realm("default").lookup(name).lockedOutBy);
    for (const each of steps) {
      rows.batch++;
      const before = barred();
      if (apply(rows, each)) {
        tried += before.length;
        expect(barred()).toEqual(expect.arrayContaining(before));
      }
    }
  });
  fc.assert(property, { seed: 1, numRuns: RUNS });
  expect(tried).toBeGreaterThan(RUNS);
}, 600_000);
