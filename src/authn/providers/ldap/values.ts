import type { Client, Entry } from "ldapts";
import { upstreamFailure, VerdictError } from "../../../platform/errors.js";

/** An attribute's values, as text or bytes. The name is matched in any letter case. */
export function rawValues(entry: Entry, name: string): (string | Buffer)[] {
  const wanted = name.toLowerCase();
  return Object.keys(entry).flatMap((key) =>
    key.toLowerCase() === wanted ? (entry[key] ?? []) : [],
  );
}

/** An attribute's values as text, without the empty ones. */
export const valuesOf = (entry: Entry, name: string): string[] =>
  rawValues(entry, name).map(String).filter(Boolean);

/** Whether the entry shows a value for the attribute. */
export const has = (entry: Entry, name: string): boolean => valuesOf(entry, name).length > 0;

/** The first value of the first of these attributes that has one, or empty. */
export const first = (entry: Entry, ...names: string[]): string =>
  names.flatMap((name) => valuesOf(entry, name))[0] ?? "";

/** Whether the entry has this `objectClass`, in any letter case. */
export const isOfClass = (entry: Entry, name: string): boolean =>
  valuesOf(entry, "objectClass").some((each) => each.toLowerCase() === name.toLowerCase());

/** Thrown for an attribute that is needed, and that is hidden or makes no sense. */
export class UnreadableAttribute extends VerdictError {
  constructor(
    entry: Entry,
    name: string,
    problem = "is hidden from the service account, which must be allowed to read it",
  ) {
    super("upstream_failure", `the attribute ${name} of ${entry.dn} ${problem}`);
  }
}

/** The entry with each of these attributes in one piece, where the server sent it in ranges. */
export async function withWholeValues(
  client: Pick<Client, "search">,
  entry: Entry,
  names: string[],
): Promise<Entry> {
  const keys = Object.keys(entry).map((key) => key.toLowerCase());
  const whole = { ...entry };
  for (const name of names) {
    if (keys.some((key) => key.startsWith(`${name.toLowerCase()};range=`))) {
      whole[name] = await allValues(client, entry, name);
    }
  }
  return whole;
}

/**
 * Every value of an attribute. Active Directory gives a long one in pieces, such as
 * `member;range=0-1499`, until a range ends in `*`.
 */
export async function allValues(
  client: Pick<Client, "search">,
  start: Entry,
  name: string,
): Promise<string[]> {
  const pieces = [valuesOf(start, name)];
  const range = new RegExp(`^${name};range=(\\d+)-(\\d+|\\*)$`, "i");
  let entry: Entry | undefined = start;
  for (let from = 0; ; ) {
    // The client also lists each attribute that was asked for and not sent, empty.
    const found = Object.keys(entry ?? {}).flatMap((key) =>
      valuesOf(entry as Entry, key).length > 0 && range.test(key) ? [range.exec(key)] : [],
    )[0];
    if (!found && from === 0) {
      return pieces.flat();
    }
    if (!found || Number(found[1]) !== from) {
      throw upstreamFailure(
        `the server stopped in the middle of the attribute ${name} of ${start.dn}`,
      );
    }
    pieces.push(valuesOf(entry as Entry, found[0]));
    if (found[2] === "*") {
      return pieces.flat();
    }
    if (Number(found[2]) < from) {
      throw upstreamFailure(`the server sent a range that runs backwards for ${start.dn}`);
    }
    from = Number(found[2]) + 1;
    [entry] = (
      await client.search(start.dn, { scope: "base", attributes: [`${name};range=${from}-*`] })
    ).searchEntries;
  }
}
