import { ensure } from "../../platform/collections.js";
import { identifierProblem, normalizeIdentifier } from "../../platform/text.js";
import { type CleanEntry, cleanEntry, type SentEntry } from "./entry.js";

const MOST_REPEATS_OF_AN_ID = 100;

/**
 * The rows that a sync reports and skips. They grant nothing, but their restrictions still apply: a
 * skipped row can disable a person, and deny rules see the profile of a repeated row.
 */
export class SkippedRows {
  /** The ids that skipped rows disable, each with its subject, or "" if none can be stored. */
  readonly #disables = new Map<string, string>();
  /** The profiles of each id's repeated rows. */
  readonly #repeats = new Map<string, Set<string>>();

  /** Notes the restrictions of a skipped row. `id` is the row's id, trimmed and normalised. */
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

  /** Adds to accepted entries the restrictions of the skipped rows that have the same ids. */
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

  /** The disabled ids that had no accepted row. Call it once `restrict` has seen every entry. */
  otherDisables(): CleanEntry[] {
    return Array.from(this.#disables, ([externalId, subject]) => ({
      externalId,
      subject,
      profile: "{}",
      groups: [],
      disabled: true,
    }));
  }
}
