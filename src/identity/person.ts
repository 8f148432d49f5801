// Finds the entries and names that make up one person, by the rule in docs/directory.md:
// - Entries that share a name are one person.
// - Whatever restricts one of those entries or names restricts the person under all their names.
// - An entry gives access only under the names that it has now.
//
// For example, the sources hr and crm both list `ann`, and then hr renames her to `ann.lee`. The
// two entries are still one person. A token for `ann` gains nothing from hr's entry, but is refused
// as soon as hr disables `ann.lee`.
//
// name-holders.ts says whose a name is, and lockout.ts whether the person is kept out.

import { ensure, NONE } from "../platform/collections.js";
import { normalizeIdentifier } from "../platform/text.js";
import { type Entry, isCalled, namesOf, profileOf, SCIM_SOURCE } from "./directory-entry.js";
import { findLockout } from "./lockout.js";
import { continues, endOf, holdersOf, isOnlyId, lastHoldersOf, tenuresOf } from "./name-holders.js";

/** More entries than this point to a fault in the sources' names, and would slow every look-up. */
export const MOST_ENTRIES_OF_A_PERSON = 10_000;

/** One realm's entries and links, by name. It returns the same object for an entry every time. */
export interface NameIndex {
  /** The entries that have the name, or have had it. */
  named(name: string): readonly Entry[];
  /** The id that an administrator linked this subject to. */
  linkOf(subject: string): string | undefined;
  /** The subjects that are linked to this id. */
  linkedTo(id: string): Iterable<string>;
}

/** What the directory says about the person whom a subject names. "Live" means not removed. */
export interface Person {
  /**
   * The live entries that have the subject as a name now, or whose id it is linked to, in order of
   * source and id. Only these give access.
   */
  entries: readonly Entry[];
  /**
   * The live entries that have the subject only as their id, or were the last to have it as a name.
   * Empty unless `entries` is.
   */
  indirectEntries: readonly Entry[];
  /** All of the person's live entries, under any name. */
  allEntries: readonly Entry[];
  /** The names that are theirs alone, with the subject first. */
  names: readonly string[];
  /** Names of theirs that have passed to someone else, or that someone else has too. */
  sharedNames: readonly string[];
  /** The disabled or removed entry that keeps the person out, if there is one. */
  lockedOutBy?: Entry;
  /**
   * The last other person to have had the subject, and the time at which it changed hands. A token
   * from before then may be theirs.
   */
  previousHolder?: { entry: Entry; until: number };
  /** The id that an administrator linked the subject to. */
  link?: string;
  /** Whether the search stopped at `MOST_ENTRIES_OF_A_PERSON`, leaving the rest incomplete. */
  tooLarge?: boolean;
}

/** The person behind a subject that no entry or link mentions. */
export function unlisted(subject: string): Person {
  return {
    entries: NONE,
    indirectEntries: NONE,
    allEntries: NONE,
    names: [subject],
    sharedNames: NONE,
  };
}

/** Gathers every entry and name that is connected to the subject, and checks for a lockout. */
export function findPerson(index: NameIndex, subject: string): Person {
  const link = index.linkOf(subject);
  const linked: readonly Entry[] =
    link === undefined ? NONE : index.named(link).filter((entry) => hasId(entry, link));
  const search = new PersonSearch(index);
  search.start(subject, linked);

  const members = [...search.entries].sort(bySourceAndId);
  const live = members.filter((entry) => !entry.removed);
  const holders = new Set([
    ...search.holders(subject),
    ...linked,
    ...(link ? search.holders(link) : NONE),
  ]);
  const reached = members.filter((entry) => holders.has(entry));
  const entries = live.filter((entry) => isCalled(entry, subject) || linked.includes(entry));
  const named = (name: string) => index.named(name);
  const isTheirsAlone = (name: string) =>
    [...search.holders(name)].every((entry) => search.entries.has(entry));
  const names = [...search.names];
  const isListed = entries.length > 0;
  return {
    entries,
    indirectEntries: isListed
      ? NONE
      : lastHoldersOf(
          subject,
          reached.filter((entry) => !entry.removed),
        ),
    allEntries: live,
    names: names.filter(isTheirsAlone),
    sharedNames: names.filter((name) => !isTheirsAlone(name)),
    lockedOutBy: findLockout({
      subject,
      link,
      members: new Set(members),
      reached,
      isListed,
      names,
      named,
    }),
    previousHolder: previousHolderOf(subject, index, search.entries),
    link,
    tooLarge: search.entries.size > MOST_ENTRIES_OF_A_PERSON,
  };
}

/**
 * Whether a link to this id refers to this entry. The profile is read too because, in rows stored
 * in format 1, a SCIM externalId that equals the userName is not among the aliases.
 */
function hasId(entry: Entry, id: string): boolean {
  if (entry.externalId === id || entry.aliases.includes(id)) {
    return true;
  }
  return (
    entry.source === SCIM_SOURCE && normalizeIdentifier(profileOf(entry).externalId ?? "") === id
  );
}

/**
 * Finds the last entry outside this person to have had the subject, and when it changed hands. That
 * is the later of two times: when that entry gave the name up, and when this person's entry in the
 * same source got it.
 */
function previousHolderOf(
  subject: string,
  index: NameIndex,
  members: ReadonlySet<Entry>,
): Person["previousHolder"] {
  const named = index.named(subject);
  let last: Person["previousHolder"];
  for (const entry of named.filter((each) => !members.has(each))) {
    // An entry that has the name only as its id had it at least for the batch that added it.
    const [batch, time] = tenuresOf(entry, subject).at(-1)?.until ?? [(entry.addedAt ?? 0) + 1, 0];
    const [next] = named
      .filter((each) => each.source === entry.source && members.has(each))
      .flatMap((each) => tenuresOf(each, subject).filter((tenure) => endOf(tenure) > batch))
      .sort((a, b) => a.from[0] - b.from[0]);
    // If this person already had the name before the other entry lost it, nothing changed hands.
    const until = next && next.from[0] < batch ? 0 : Math.max(time, next?.from[1] ?? 0);
    if (until > (last?.until ?? 0)) {
      last = { entry, until };
    }
  }
  return last;
}

/** Whether sharing this name makes two of its holders one person. */
function areJoinedBy(name: string, a: Entry, b: Entry): boolean {
  // Two entries of one source are different people, unless it gives both the name now.
  if (a.source === b.source) {
    return isCalled(a, name) && isCalled(b, name);
  }
  // Each source numbers its own entries, so the id 7 in hr and the id 7 in crm are unrelated.
  return !(isOnlyId(a, name) && isOnlyId(b, name));
}

// Replicas load entries in different orders, and must still agree on which one comes first.
function bySourceAndId(a: Entry, b: Entry): number {
  const isFirst = a.source === b.source ? a.externalId < b.externalId : a.source < b.source;
  return isFirst ? -1 : 1;
}

/** Follows shared names and links outwards from one subject. */
class PersonSearch {
  readonly entries = new Set<Entry>();
  readonly names = new Set<string>();
  /** Names whose holders all belong to the person: the subject, and both ends of each link. */
  readonly #subjects = new Set<string>();
  readonly #holders = new Map<string, ReadonlySet<Entry>>();
  /** For each name, the entries that have had it and are not yet known to be this person. */
  readonly #unjoined = new Map<string, readonly Entry[]>();

  constructor(private readonly index: NameIndex) {}

  start(subject: string, linked: readonly Entry[]): void {
    this.#addSubject(subject);
    this.#addEntries(linked);
    // Iterating over a set also visits the entries that are added along the way.
    for (const entry of this.entries) {
      if (this.entries.size > MOST_ENTRIES_OF_A_PERSON) {
        return;
      }
      for (const name of namesOf(entry)) {
        this.#follow(entry, name);
      }
    }
  }

  holders(name: string): ReadonlySet<Entry> {
    return ensure(this.#holders, name, () => new Set(holdersOf(name, this.index.named(name))));
  }

  /** Adds the entries and linked subjects that one of an entry's names leads to. */
  #follow(entry: Entry, name: string): void {
    this.names.add(name);
    const holders = this.holders(name);
    const isHolder = holders.has(entry);
    const isSamePerson = (other: Entry) =>
      (isHolder && holders.has(other) && areJoinedBy(name, entry, other)) ||
      continues(entry, other, name) ||
      continues(other, entry, name);
    const unjoined = (this.#unjoined.get(name) ?? this.index.named(name)).filter(
      (other) => !this.entries.has(other),
    );
    this.#unjoined.set(name, unjoined);
    this.#addEntries(unjoined.filter(isSamePerson));

    // A link to an id stays with the entry, even when another entry has that id as its subject.
    const linkedToId = name === entry.externalId ? this.index.linkedTo(name) : NONE;
    for (const subject of isHolder ? this.#linkedWith(name) : linkedToId) {
      this.#addSubject(subject);
    }
  }

  /** Adds a name with all of its holders, and likewise each name that links lead to from it. */
  #addSubject(first: string): void {
    const waiting = [first];
    for (const subject of waiting) {
      if (this.#subjects.has(subject)) {
        continue;
      }
      this.#subjects.add(subject);
      this.names.add(subject);
      this.#addEntries(this.holders(subject));
      for (const other of this.#linkedWith(subject)) {
        waiting.push(other);
      }
    }
  }

  #linkedWith(name: string): string[] {
    const link = this.index.linkOf(name);
    return [...(link === undefined ? NONE : [link]), ...this.index.linkedTo(name)];
  }

  #addEntries(entries: Iterable<Entry>): void {
    for (const entry of entries) {
      this.entries.add(entry);
    }
  }
}
