// Whether a disable or a removal keeps a person out: one of their own entries, or one from before a name changed hands.

import { type Entry, groupBySource } from "./directory-entry.js";
import {
  answersFor,
  endOf,
  heldAt,
  heldUntil,
  isOnlyId,
  lastAdmissionOf,
  removalOf,
  tenuresOf,
} from "./name-holders.js";

/** A person, as reached from one subject. */
export interface Found {
  subject: string;
  link: string | undefined;
  /** All of their entries, in a fixed order. */
  members: ReadonlySet<Entry>;
  /** Those that hold the subject, or the name that it is linked to. */
  reached: readonly Entry[];
  /** Whether a live entry has the subject as a name now. */
  isListed: boolean;
  /** Every name that the members have had. */
  names: readonly string[];
  /** The entries, anyone's, that have had a name. */
  named(name: string): readonly Entry[];
}

/** The entry that keeps the person out under this subject, if one does. */
export function findLockout(found: Found): Entry | undefined {
  return barAmongMembers(found) ?? barOnUnlistedName(found) ?? barFromBeforeHandOver(found);
}

function barAmongMembers(found: Found): Entry | undefined {
  const members = [...found.members];
  const disabled = members.find((entry) => entry.disabled && !entry.removed);
  if (disabled || !members.some((entry) => entry.removed)) {
    return disabled;
  }
  const listings = [...groupBySource(members).values()].flatMap(
    (entries) => listingOf(entries) ?? [],
  );
  return members.find(
    (entry) => entry.removed && !listings.some((listing) => undoes(listing, entry)),
  );
}

/** What one source says of a person whom it lists now. */
interface Listing {
  source: string;
  /** The place, in order of commit, from which it has listed them without a gap. */
  since: number;
  lastAdmission: number;
}

function listingOf(entries: Entry[]): Listing | undefined {
  let earliest: Entry | undefined;
  let lastAdmission = 0;
  for (const entry of entries.filter(({ removed }) => !removed)) {
    earliest = earliest && earliest.since <= entry.since ? earliest : entry;
    lastAdmission = Math.max(lastAdmission, lastAdmissionOf(entry));
  }
  if (!earliest) {
    return undefined;
  }
  // A new id for someone whom the source still listed is not a new listing.
  let { since, addedAt = since } = earliest;
  for (const replaced of entries
    .filter(({ removed }) => removed)
    .sort((a, b) => b.since - a.since)) {
    if (removalOf(replaced) >= addedAt && (replaced.addedAt ?? 0) < addedAt) {
      addedAt = replaced.addedAt ?? 0;
      since = addedAt;
    }
  }
  return { source: earliest.source, since, lastAdmission };
}

function undoes({ source, since, lastAdmission }: Listing, removed: Entry): boolean {
  if (source !== removed.source) {
    return since > removed.since;
  }
  // Removing a disabled entry must not let in a duplicate that its disable had kept out.
  return !removed.disabled || lastAdmission >= removalOf(removed);
}

/** A subject that no entry has now could be anyone who ever had it. */
function barOnUnlistedName({
  subject,
  link,
  members,
  reached,
  isListed,
  named,
}: Found): Entry | undefined {
  if (isListed) {
    return undefined;
  }
  const names = link === undefined ? [subject] : [subject, link];
  const others = names.flatMap((name) =>
    named(name).filter((entry) => !members.has(entry) && !isOnlyId(entry, name)),
  );
  const leaver = others.find((entry) => entry.disabled || entry.removed);
  // An entry that came back from a removal under another name may be someone else with the same id.
  const cameBackWithout = (entry: Entry) => {
    const until = heldUntil(entry, subject);
    return until > 0 && until < (entry.addedAt ?? 0);
  };
  const [first] = reached;
  if (!leaver && first && reached.every((entry) => entry.removed || cameBackWithout(entry))) {
    return { ...first, removed: true };
  }
  return leaver;
}

/** Passing a name on parts the entries that shared it. That must not free one of them from the other's bar. */
function barFromBeforeHandOver(found: Found): Entry | undefined {
  for (const name of found.names) {
    const sharers = found.named(name).filter((entry) => !isOnlyId(entry, name));
    const leavers = sharers.filter((entry) => barsUnder(entry, name) && !found.members.has(entry));
    const leaver = leavers.find((entry) => stillBinds(found, entry, name, sharers));
    if (leaver) {
      return leaver;
    }
  }
  return undefined;
}

/** An entry that gave the name up in good standing had it by mistake, or is known to have moved on. */
function barsUnder(entry: Entry, name: string): boolean {
  const isOut = entry.disabled || entry.removed;
  return (
    isOut && (answersFor(entry, name) || tenuresOf(entry, name).at(-1)?.disabled !== undefined)
  );
}

function stillBinds(
  { members, reached }: Found,
  leaver: Entry,
  name: string,
  sharers: readonly Entry[],
): boolean {
  const partners = partnersOf(leaver, name, sharers).filter((entry) => members.has(entry));
  const isOfLeaversSource = (entry: Entry) => entry.source === leaver.source && !entry.removed;
  const isLaterHolder = (entry: Entry) => heldUntil(entry, name) > heldUntil(leaver, name);
  return partners.some((partner) => {
    const parting = Math.min(heldUntil(leaver, name), heldUntil(partner, name));
    const isLetInSince = reached.some(
      (entry) => !entry.removed && lastAdmissionOf(entry) >= parting,
    );
    // The leaver's source has an entry of its own for this person, and it is not just the name's next holder.
    const isToldApart =
      partner.source !== leaver.source &&
      (reached.some(isOfLeaversSource) ||
        [...members].some((entry) => isOfLeaversSource(entry) && !isLaterHolder(entry)));
    return !isLetInSince && !isToldApart;
  });
}

/** The entries that were the leaver by this name: a duplicate that their disable kept out, and one in each other source. */
function partnersOf(leaver: Entry, name: string, sharers: readonly Entry[]): Entry[] {
  const last = tenuresOf(leaver, name).at(-1);
  if (!last) {
    return [];
  }
  const overlapOf = (entry: Entry) =>
    tenuresOf(entry, name).find(
      (tenure) => tenure.from[0] < endOf(last) && last.from[0] < endOf(tenure),
    );
  return [...groupBySource(sharers)].flatMap(([source, entries]) => {
    if (source === leaver.source) {
      return entries.filter(
        (entry) => last.disabled === "already" && heldAt(entry, name, endOf(last)),
      );
    }
    // Sources hear of a hand-over at different times, so a later holder may overlap with the leaver too.
    const overlaps = entries.flatMap((entry) => overlapOf(entry) ?? []);
    const firstEnd = overlaps.reduce((batch, tenure) => Math.min(batch, endOf(tenure)), Infinity);
    return entries.filter((entry) => (overlapOf(entry)?.from[0] ?? Infinity) < firstEnd);
  });
}
