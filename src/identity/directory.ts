import { ensure, NONE } from "../platform/collections.js";
import { decodeEntry, type Entry, encodeEntry, namesOf } from "./directory-entry.js";
import { OffHeapTable } from "./off-heap-store.js";
import { findPerson, type NameIndex, type Person, unlisted } from "./person.js";

// A record is seen from one edition of the directory on, and no longer in a later one.
const FROM = 0;
const UNTIL = 1;
const NEVER = 2 ** 32 - 1;

/** One realm of a tenant's directory, in memory. */
class RealmDirectory {
  /** Each entry under each of its names. */
  readonly table = new OffHeapTable();
  /** Every group that the directory has ever listed here. */
  readonly groups = new Set<string>();
  isEmpty = true;
  readonly #links = new Map<string, string>();
  readonly #linkedTo = new Map<string, Set<string>>();
  /** Checking one token asks about its subject several times in a row. */
  #last: { subject: string; edition: number; person: Person } | undefined;

  constructor(private readonly directory: { edition: number }) {}

  lookup(subject: string): Person {
    if (
      this.table.candidates(subject).length === 0 &&
      !this.#links.has(subject) &&
      !this.#linkedTo.has(subject)
    ) {
      return unlisted(subject);
    }
    const { edition } = this.directory;
    if (this.#last?.subject !== subject || this.#last.edition !== edition) {
      this.#last = { subject, edition, person: findPerson(this.#index(), subject) };
    }
    return this.#last.person;
  }

  /** The entries that have this name in the current edition, by record. `decoded` keeps each one for the next name. */
  visible(name: string, decoded = new Map<number, Entry>()): Map<number, Entry> {
    const { table } = this;
    const { edition } = this.directory;
    const entries = new Map<number, Entry>();
    for (const record of table.candidates(name)) {
      if (edition < table.mark(record, FROM) || edition >= table.mark(record, UNTIL)) {
        continue;
      }
      const entry = ensure(decoded, record, () => decodeEntry(table.text(record)));
      if (namesOf(entry).has(name)) {
        entries.set(record, entry);
      }
    }
    return entries;
  }

  /** An empty id unlinks. */
  link(subject: string, externalId: string): void {
    const previous = this.#links.get(subject) ?? "";
    this.#links.delete(subject);
    this.#linkedTo.get(previous)?.delete(subject);
    if (this.#linkedTo.get(previous)?.size === 0) {
      this.#linkedTo.delete(previous);
    }
    if (externalId) {
      this.#links.set(subject, externalId);
      ensure(this.#linkedTo, externalId, () => new Set()).add(subject);
    }
  }

  unfile(record: number): void {
    this.table.delete(record, namesOf(decodeEntry(this.table.text(record))));
  }

  #index(): NameIndex {
    const decoded = new Map<number, Entry>();
    const byName = new Map<string, Entry[]>();
    return {
      named: (name) => ensure(byName, name, () => [...this.visible(name, decoded).values()]),
      linkOf: (subject) => this.#links.get(subject),
      linkedTo: (id) => this.#linkedTo.get(id) ?? NONE,
    };
  }
}

export class Directory {
  edition = 0;
  readonly #realms = new Map<string, RealmDirectory>();
  readonly #empty = new RealmDirectory(this);

  realm(name: string): Pick<RealmDirectory, "lookup" | "groups" | "isEmpty"> {
    return this.#realms.get(name) ?? this.#empty;
  }

  /** Starts the next edition. One draft at a time. */
  draft(): DirectoryDraft {
    return new DirectoryDraft(this, (name) =>
      ensure(this.#realms, name, () => new RealmDirectory(this)),
    );
  }
}

/** Changes that are filed a few at a time beside the entries in use, and that all take effect in one instant. */
export class DirectoryDraft {
  readonly #next: number;
  readonly #changes = new Map<RealmDirectory, { added: number[]; replaced: number[] }>();
  readonly #onPublish: (() => void)[] = [];

  constructor(
    private readonly directory: Directory,
    private readonly realmOf: (name: string) => RealmDirectory,
  ) {
    this.#next = directory.edition + 1;
  }

  put(realmName: string, entry: Entry): void {
    const realm = this.realmOf(realmName);
    const { table } = realm;
    const { added, replaced } = ensure(this.#changes, realm, () => ({ added: [], replaced: [] }));
    for (const [record, old] of realm.visible(entry.externalId)) {
      if (old.source !== entry.source || old.externalId !== entry.externalId) {
        continue;
      }
      table.setMark(record, UNTIL, this.#next);
      replaced.push(record);
    }
    const record = table.add(encodeEntry(entry), namesOf(entry));
    table.setMark(record, FROM, this.#next);
    table.setMark(record, UNTIL, NEVER);
    added.push(record);
  }

  rememberGroup(realm: string, name: string): void {
    this.#onPublish.push(() => this.realmOf(realm).groups.add(name));
  }

  /** An empty id unlinks. */
  link(realm: string, subject: string, externalId: string): void {
    this.#onPublish.push(() => this.realmOf(realm).link(subject, externalId));
  }

  /** Everything takes effect before this returns. The promise is for clearing out the entries that were replaced. */
  async publish(): Promise<void> {
    this.directory.edition = this.#next;
    for (const apply of this.#onPublish) {
      apply();
    }
    for (const realm of this.#changes.keys()) {
      realm.isEmpty = false;
    }
    for (const [realm, { replaced }] of this.#changes) {
      for (const [i, record] of replaced.entries()) {
        realm.unfile(record);
        if (i % 1000 === 999) {
          await new Promise(setImmediate);
        }
      }
    }
  }

  discard(): void {
    for (const [realm, { added, replaced }] of this.#changes) {
      for (const record of added) {
        realm.unfile(record);
      }
      for (const record of replaced) {
        realm.table.setMark(record, UNTIL, NEVER);
      }
    }
  }
}
