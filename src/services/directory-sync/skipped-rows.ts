import { chunks } from "../../platform/async.js";
import { ensure } from "../../platform/collections.js";
import { identifierProblem, normalizeIdentifier } from "../../platform/text.js";
import { type CleanEntry, cleanEntry, type SentEntry } from "./entry.js";

const MOST_REPEATS_OF_AN_ID = 100;

/** The rows that a sync reports and skips. They give nothing, but what they take away is not lost with them. */
export class SkippedRows {
  /** The subject of each id that a skipped row disables; empty when it has none that can be stored. */
  readonly #disables = new Map<string, string>();
  /** The profiles of each id's repeated rows. */
  readonly #repeats = new Map<string, Set<string>>();

  /** `id` is the row's id, trimmed and normalised. */
  note(id: string, row: SentEntry, isRepeat: boolean): void {
    if (identifierProblem(id)) {
      return;
    }
    if (row.disabled && !this.#disables.has(id)) {
      const subject = normalizeIdentifier(row.subject.trim());
      this.#disables.set(id, subject === id || identifierProblem(subject) ? "" : subject);
    }
    const repeat = isRepeat ? cleanEntry({ ...row, externalId: id }, () => true) : undefined;
    if (typeof repeat === "object" && repeat.profile !== "{}") {
      const profiles = ensure(this.#repeats, id, () => new Set());
      if (profiles.size < MOST_REPEATS_OF_AN_ID) {
        profiles.add(repeat.profile);
      }
    }
  }

  /** The accepted entries, with what the skipped rows for the same ids hold against them. */
  restrict(entries: CleanEntry[]): CleanEntry[] {
    if (this.#disables.size + this.#repeats.size === 0) {
      return entries;
    }
    return entries.map((entry) => {
      const disabled = this.#disables.delete(entry.externalId) || entry.disabled;
      const others = [...(this.#repeats.get(entry.externalId) ?? [])].filter(
        (each) => each !== entry.profile,
      );
      if (others.length === 0) {
        return { ...entry, disabled };
      }
      const repeats = others.sort().map((each) => JSON.parse(each));
      return {
        ...entry,
        disabled,
        profile: JSON.stringify({ ...JSON.parse(entry.profile), repeats }),
      };
    });
  }

  /** After `restrict` has seen every accepted entry: the disables of ids that had no good row, in batches. */
  *otherDisables(size: number): Generator<CleanEntry[]> {
    for (const some of chunks([...this.#disables], size)) {
      yield some.map(([externalId, subject]) => ({
        externalId,
        subject,
        profile: "{}",
        groups: [],
        disabled: true,
      }));
    }
  }
}
