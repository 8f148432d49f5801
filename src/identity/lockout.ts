// Decides whether a disabled or removed entry keeps a person out. The entry may be one of their
// own, or one that was theirs until a name changed hands. docs/directory.md states the rule under
// "When a name changes hands" and "Letting someone back in".
//
// A "leaver" is an entry that is disabled or removed. In the examples, hr and crm are sources.

import { type Entry, groupBySource } from "./directory-entry.js";
import {
  answersFor,
  endOf,
  heldAt,
  heldUntil,
  isOnlyId,
  lastActivationOf,
  removalOf,
  tenuresOf,
} from "./name-holders.js";

/** A person, as reached from one subject. */
export interface FoundPerson {
  subject: string;
  link: string | undefined;
  /** All of their entries, removed ones included, in a fixed order. */
  members: ReadonlySet<Entry>;
  /** The members that hold the subject itself, or the id that it is linked to. */
  reached: readonly Entry[];
  /** Whether a live entry has the subject as a name now. */
  isListed: boolean;
  /** Every name that the members have had. */
  names: readonly string[];
  /** Every entry that has or has had this name, whether or not it is a member. */
  named(name: string): readonly Entry[];
}

/** The entry that keeps the person out under this subject, if one does. */
export function findLockout(found: FoundPerson): Entry | undefined {
  return (
    lockoutByOwnEntry(found) ?? lockoutOfUnlistedName(found) ?? lockoutFromBeforeHandOver(found)
  );
}

/** Finds one of the person's own entries that is disabled, or whose removal has not been undone. */
function lockoutByOwnEntry(found: FoundPerson): Entry | undefined {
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
  /** The rank (see `Entry.since`) from which the source has listed them without a gap. */
  since: number;
  /** The last batch that added or enabled one of their live entries in the source. */
  lastActivation: number;
}

/** Sums up a person's entries in one source. Undefined if all of them are removed. */
function listingOf(entries: Entry[]): Listing | undefined {
  let earliest: Entry | undefined;
  let lastActivation = 0;
  for (const entry of entries.filter(({ removed }) => !removed)) {
    earliest = earliest && earliest.since <= entry.since ? earliest : entry;
    lastActivation = Math.max(lastActivation, lastActivationOf(entry));
  }
  if (!earliest) {
    return undefined;
  }
  // Renumbering does not start a new listing, so go back through the entries that were replaced
  // without a gap. Otherwise a new id in one source would undo a removal in another.
  let { since, addedAt = since } = earliest;
  for (const replaced of entries
    .filter(({ removed }) => removed)
    .sort((a, b) => b.since - a.since)) {
    if (removalOf(replaced) >= addedAt && (replaced.addedAt ?? 0) < addedAt) {
      addedAt = replaced.addedAt ?? 0;
      since = addedAt;
    }
  }
  return { source: earliest.source, since, lastActivation };
}

/**
 * Whether a listing cancels a removal. Another source's listing must have begun after it: when hr
 * removes `ann`, her old entry in crm does not let her back in, but a first entry there does.
 */
function undoes({ source, since, lastActivation }: Listing, removed: Entry): boolean {
  if (source !== removed.source) {
    return since > removed.since;
  }
  // The same source still lists them. But if the removed entry was disabled, it had kept its
  // duplicates out too, and they stay out until one is added or enabled.
  return !removed.disabled || lastActivation >= removalOf(removed);
}

/**
 * Handles a subject that no live entry has now. Its token could belong to anyone who ever had the
 * name, so it is refused if any of them is a leaver.
 *
 * For example, hr removes e1 (`ann`), later gives `ann` to e2, and then renames e2 to `ann.new`. A
 * token for `ann` is refused because of e1.
 */
function lockoutOfUnlistedName({
  subject,
  link,
  members,
  reached,
  isListed,
  named,
}: FoundPerson): Entry | undefined {
  if (isListed) {
    return undefined;
  }
  const names = link === undefined ? [subject] : [subject, link];
  const others = names.flatMap((name) =>
    named(name).filter((entry) => !members.has(entry) && !isOnlyId(entry, name)),
  );
  const leaver = others.find((entry) => entry.disabled || entry.removed);
  // An entry that came back from a removal under another name may be someone else with the same id:
  // if e1 (`ann`) is removed, and later listed as `bob`, then `ann` still counts as removed.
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

/**
 * Finds a leaver who was this person until a name changed hands. Passing a name on separates the
 * entries that shared it, and that must not lift a lockout.
 *
 * For example, e1 in hr and 7 in crm both have the subject `ann`. hr disables e1, then renames it,
 * and gives `ann` to a newcomer, e2. The newcomer is let in as `ann`, but a token for `7` is still
 * refused because of e1.
 */
function lockoutFromBeforeHandOver(found: FoundPerson): Entry | undefined {
  for (const name of found.names) {
    const sharers = found.named(name).filter((entry) => !isOnlyId(entry, name));
    const leavers = sharers.filter(
      (entry) => isLeaverUnder(entry, name) && !found.members.has(entry),
    );
    const leaver = leavers.find((entry) => stillLocksOut(found, entry, name, sharers));
    if (leaver) {
      return leaver;
    }
  }
  return undefined;
}

/**
 * Whether the entry is a leaver that still has this name, or was disabled when it lost it. One that
 * gave the name up while enabled had it by mistake, or is known to have moved on.
 */
function isLeaverUnder(entry: Entry, name: string): boolean {
  const isOut = entry.disabled || entry.removed;
  return (
    isOut && (answersFor(entry, name) || tenuresOf(entry, name).at(-1)?.disabled !== undefined)
  );
}

/**
 * Whether the leaver's lockout still applies to this person. It does if one of their entries shared
 * the name with the leaver, unless they have since been let in or told apart.
 */
function stillLocksOut(
  { members, reached }: FoundPerson,
  leaver: Entry,
  name: string,
  sharers: readonly Entry[],
): boolean {
  const partners = partnersOf(leaver, name, sharers).filter((entry) => members.has(entry));
  const isOfLeaversSource = (entry: Entry) => entry.source === leaver.source && !entry.removed;
  const isLaterHolder = (entry: Entry) => heldUntil(entry, name) > heldUntil(leaver, name);
  return partners.some((partner) => {
    const parting = Math.min(heldUntil(leaver, name), heldUntil(partner, name));
    // An entry that holds their subject was added or enabled as the two were separated, or later.
    const isLetInSince = reached.some(
      (entry) => !entry.removed && lastActivationOf(entry) >= parting,
    );
    // The leaver's source has a separate entry for this person. A later holder of the shared name
    // counts only if it holds their subject too, since it may be just the newcomer.
    const isToldApart =
      partner.source !== leaver.source &&
      (reached.some(isOfLeaversSource) ||
        [...members].some((entry) => isOfLeaversSource(entry) && !isLaterHolder(entry)));
    return !isLetInSince && !isToldApart;
  });
}

/**
 * The entries that were the same person as the leaver through this name. In the leaver's source,
 * they are the duplicates that its disable had kept out. In each other source, they are the first
 * to have had the name while the leaver did.
 */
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
    // Sources hear of a hand-over at different times, so a newcomer may overlap with the leaver
    // too. Leave out any entry that got the name only once an earlier one had lost it.
    const overlaps = entries.flatMap((entry) => overlapOf(entry) ?? []);
    const firstEnd = overlaps.reduce((batch, tenure) => Math.min(batch, endOf(tenure)), Infinity);
    return entries.filter((entry) => (overlapOf(entry)?.from[0] ?? Infinity) < firstEnd);
  });
}
