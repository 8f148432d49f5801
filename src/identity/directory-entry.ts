import type { JsonObject } from "@bufbuild/protobuf";
import { ensure } from "../platform/collections.js";

/** The directory source that SCIM writes to. No sync can name it. */
export const SCIM_SOURCE = "@scim";

/** What a source says about a person. Empty fields are left out, which keeps a large directory small. */
export interface Profile {
  service?: true;
  /** The id to show, where the entry's own is one that Verdict made. */
  externalId?: string;
  email?: string;
  displayName?: string;
  groups?: readonly string[];
  roles?: readonly string[];
  tags?: readonly string[];
  attributes?: JsonObject;
  /** What further rows with the same id said in the same sync. Only deny rules see it. */
  repeats?: readonly Profile[];
}

/** A write to the directory: its batch, which orders one source's writes, and its time in milliseconds. */
export type Moment = readonly [batch: number, time: number];

/** A time during which an entry had a name. */
export interface Tenure {
  from: Moment;
  /** Absent while it lasts. */
  until?: Moment;
  /** The name was an alias, and not the subject. */
  alias?: boolean;
  /** Set when the entry was disabled by the rename that ended it, or had been already. */
  disabled?: "then" | "already";
}

export interface Entry {
  source: string;
  externalId: string;
  /** How tokens name the person, and other ways in which they may. */
  subject: string;
  aliases: readonly string[];
  formerSubjects: readonly string[];
  /** A `Profile` as JSON text. */
  profile: string;
  /** A removed entry keeps the value that it had. */
  disabled: boolean;
  removed: boolean;
  /** The place, in order of commit, of the write that added it or, for a removed entry, removed it. */
  since: number;
  /** The batch that added it. */
  addedAt?: number;
  /** When that was. Absent for a source's first entries. */
  addedTime?: number;
  /** The last batch that enabled it after a disable. */
  enabledAt?: number;
  removedAt?: Moment;
  /** By name, for the names that it has not had ever since it was added. */
  tenures?: Readonly<Record<string, readonly Tenure[]>>;
}

export const profileOf = (entry: Entry): Profile => JSON.parse(entry.profile);

/** Every name that the entry has, or has had. */
export const namesOf = (entry: Entry): Set<string> =>
  new Set([entry.externalId, entry.subject, ...entry.aliases, ...entry.formerSubjects]);

/** Whether this is a name that the entry has now or, for a removed entry, had at the end. */
export const isCalled = (entry: Entry, name: string): boolean =>
  entry.subject === name || entry.aliases.includes(name);

export function groupBySource(entries: readonly Entry[]): Map<string, Entry[]> {
  const bySource = new Map<string, Entry[]>();
  for (const entry of entries) {
    ensure(bySource, entry.source, () => []).push(entry);
  }
  return bySource;
}

/** The entry as one text, for the table in memory. Fields that few entries have come last, and are left out. */
export function encodeEntry(entry: Entry): string {
  const { source, externalId, subject, aliases, formerSubjects, disabled, removed, since } = entry;
  const { addedAt = since, addedTime, enabledAt, removedAt, tenures } = entry;
  const fields: unknown[] = [
    source,
    externalId,
    subject,
    aliases,
    formerSubjects,
    disabled,
    removed,
    since,
  ];
  if (addedAt !== since || addedTime || enabledAt || removedAt || tenures) {
    fields.push({ addedAt, addedTime, enabledAt, removedAt, tenures });
  }
  return `${JSON.stringify(fields)}\n${entry.profile}`;
}

export function decodeEntry(text: string): Entry {
  const end = text.indexOf("\n");
  const fields = JSON.parse(text.slice(0, end));
  const [source, externalId, subject, aliases, formerSubjects, disabled, removed, since, history] =
    fields;
  return {
    source,
    externalId,
    subject,
    aliases,
    formerSubjects,
    profile: text.slice(end + 1),
    disabled,
    removed,
    since,
    addedAt: history?.addedAt ?? since,
    addedTime: history?.addedTime,
    enabledAt: history?.enabledAt,
    removedAt: history?.removedAt,
    tenures: history?.tenures,
  };
}
