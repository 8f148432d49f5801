import type { Client, Entry } from "ldapts";
import type { LdapSettings, LdapSource } from "../../../gen/verdict/v1/config_pb.js";
import { searchPages, withLdap } from "../../authn/providers/ldap/connection.js";
import { canonicalDn } from "../../authn/providers/ldap/dn.js";
import {
  groupBaseOf,
  groupFilterOf,
  groupNameOf,
  idOf,
  type Person,
  personAttributes,
  readPerson,
  sidOf,
  usernameOf,
} from "../../authn/providers/ldap/person.js";
import { StatusProbe } from "../../authn/providers/ldap/status.js";
import {
  allValues,
  isOfClass,
  valuesOf,
  withWholeValues,
} from "../../authn/providers/ldap/values.js";
import { OffHeapMap } from "../../identity/off-heap-store.js";
import { ensure, NONE } from "../../platform/collections.js";
import { identifierProblem, normalizeIdentifier } from "../../platform/text.js";
import type { SentEntry } from "./entry.js";
import type { Sync } from "./sync.js";

export { allValues };

const PAGE_TIMEOUT_MS = 60_000;

interface Group {
  dn: string;
  name: string;
}

/** Reads every group and person into a sync, or throws. It returns the user names that are disabled for being shared. */
export function readLdap(source: LdapSource, sync: Sync): Promise<string[]> {
  const settings = source.ldap as LdapSettings;
  const read = async (client: Client) => {
    const memberships = new Memberships(settings.nestedGroups !== "off");
    const wanted = [
      "cn",
      settings.groupName || "cn",
      "member",
      "uniqueMember",
      "memberUid",
      "objectSid",
    ];
    for await (const page of searchPages(
      client,
      groupBaseOf(settings),
      groupFilterOf(settings),
      wanted,
    )) {
      for (const entry of page) {
        // A name that cannot be stored would otherwise get all of its members skipped, the disabled ones too.
        const given = withoutEndSpaces(groupNameOf(entry, settings));
        const name = identifierProblem(given) ? "" : normalizeIdentifier(given);
        if (name) {
          sync.groups.add(name);
        }
        const members = [
          ...(await allValues(client, entry, "member")),
          ...valuesOf(entry, "uniqueMember"),
        ];
        memberships.add(
          { dn: canonicalDn(entry.dn), name },
          members,
          valuesOf(entry, "memberUid"),
          sidOf(entry),
        );
      }
    }
    const usernames = new Usernames();
    // Names first: by the time a second holder turned up, the first would be in the sync.
    const naming = [
      settings.usernameAttribute || ["sAMAccountName", "uid"],
      "entryUUID",
      "objectGUID",
    ].flat();
    for await (const page of peoplePages(client, source, [...naming, "objectClass"])) {
      for (const entry of page) {
        usernames.isShared({ id: idOf(entry), username: usernameOf(entry, settings) });
      }
    }
    const probe = await StatusProbe.open(client);
    for await (const page of peoplePages(client, source, personAttributes(settings))) {
      await probe.check(page);
      const entries: SentEntry[] = [];
      for (const entry of page) {
        const whole = await withWholeValues(client, entry, ["memberOf", ...settings.attributes]);
        const person = readPerson(whole, settings, Date.now());
        const isShared = usernames.isShared(person);
        entries.push(
          isShared
            ? toEntry({ ...person, disabled: true }, [])
            : toEntry(person, memberships.of(person)),
        );
      }
      await sync.add(entries);
    }
    return [...usernames.shared];
  };
  return withLdap(settings, read, PAGE_TIMEOUT_MS);
}

/** Computers are left out here: on a server that has no such class, a filter that negates it matches nobody. */
async function* peoplePages(
  client: Client,
  { ldap, filter }: LdapSource,
  wanted: string[],
): AsyncGenerator<Entry[]> {
  const { baseDn } = ldap as LdapSettings;
  for await (const page of searchPages(client, baseDn, filter || "(objectClass=person)", wanted)) {
    yield page.filter((entry) => filter || !isOfClass(entry, "computer"));
  }
}

/** LDAP ignores spaces at the ends of a name. A tab or a no-break space there makes it another name. */
const withoutEndSpaces = (name: string) => name.replace(/^ +| +$/g, "");

function toEntry(
  { id, username, email, name, disabled, attributes }: Person,
  groups: string[],
): SentEntry {
  return {
    externalId: id,
    subject: withoutEndSpaces(username),
    kind: "",
    email,
    displayName: name,
    groups,
    roles: [],
    tags: [],
    attributes,
    disabled,
  };
}

/** A token with a name that two entries have could be either person's, and would get the groups of both. */
class Usernames {
  readonly shared = new Set<string>();
  readonly #holders = new OffHeapMap();

  /** Notes the person, and says whether anyone else so far has their name. LDAP ignores its letter case. */
  isShared({ id, username }: Pick<Person, "id" | "username">): boolean {
    const name = withoutEndSpaces(username).toLowerCase();
    if (name === "") {
      return false;
    }
    const holder = this.#holders.get(name);
    if (holder === undefined) {
      this.#holders.set(name, id);
    } else if (holder !== id) {
      this.shared.add(name);
    }
    return this.shared.has(name);
  }
}

class Memberships {
  readonly #byDn = new Map<string, Group[]>();
  readonly #byUid = new Map<string, Group[]>();
  readonly #groups = new Map<string, Group>();
  readonly #bySid = new Map<string, Group>();

  constructor(private readonly nested: boolean) {}

  add(group: Group, memberDns: string[], memberUids: string[], sid: string): void {
    this.#groups.set(group.dn, group);
    // A uniqueMember may end in a bit string.
    for (const dn of memberDns) {
      ensure(this.#byDn, canonicalDn(dn.replace(/#'[01]*'B$/, "")), () => []).push(group);
    }
    for (const uid of memberUids) {
      ensure(this.#byUid, uid, () => []).push(group);
    }
    if (sid) {
      this.#bySid.set(sid, group);
    }
  }

  of({ dn, username, primaryGroupSid, memberOf }: Person): string[] {
    const groups = new Set([
      ...(this.#byDn.get(canonicalDn(dn)) ?? NONE),
      ...(this.#byUid.get(username) ?? NONE),
    ]);
    const named = memberOf.map((groupDn) => this.#groups.get(canonicalDn(groupDn)));
    for (const group of [this.#bySid.get(primaryGroupSid), ...named]) {
      if (group) {
        groups.add(group);
      }
    }
    // A set visits what is added to it, once each, so cycles end.
    if (this.nested) {
      for (const group of groups) {
        for (const parent of this.#byDn.get(group.dn) ?? NONE) {
          groups.add(parent);
        }
      }
    }
    return [...groups].map(({ name }) => name).filter(Boolean);
  }
}
