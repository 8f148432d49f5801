import { createHmac, randomBytes } from "node:crypto";
import type { Client } from "ldapts";
import type { LdapSettings, Provider } from "../../../../gen/verdict/v1/config_pb.js";
import { chunks, type Eventually } from "../../../platform/async.js";
import { upstreamFailure } from "../../../platform/errors.js";
import { Refusal } from "../../../platform/refusal.js";
import { identifierProblem } from "../../../platform/text.js";
import { RemoteCalls } from "../../remote-calls.js";
import type { Verified, Verifier, VerifierContext } from "../../verifier.js";
import { cacheMsOf } from "../remote-verifier.js";
import { escapeFilter, searchAll, withLdap } from "./connection.js";
import { canonicalDn } from "./dn.js";
import {
  groupBaseOf,
  groupFilterOf,
  groupNameOf,
  type Person,
  personAttributes,
  readPerson,
  usernameOf,
} from "./person.js";
import { StatusProbe } from "./status.js";
import { UnreadableAttribute, withWholeValues } from "./values.js";

const USER_FILTER =
  "(|(uid={username})(sAMAccountName={username})(userPrincipalName={username})(mail={username}))";
/** Active Directory's matching rule that follows nested groups. */
const IN_CHAIN = "1.2.840.113556.1.4.1941";
const MOST_GROUPS = 10_000;
/**
 * The result codes of a bind that are about the account, and not an outage: invalidCredentials,
 * inappropriateAuthentication, constraintViolation and unwillingToPerform.
 */
const BIND_REFUSED = [49, 48, 19, 53];

/** One answer for a wrong name and a wrong password, so that neither gives the other away. */
const REJECTED = new Refusal("credential_rejected", "The user name or the password is wrong.");

/** Checks a password: it finds the person with the service account, then binds as them. */
export class LdapVerifier implements Verifier {
  readonly #settings: LdapSettings;
  readonly #calls: RemoteCalls<Verified>;
  /** A secret for the cache's keys, so that they are no help in guessing a password. */
  readonly #pepper = randomBytes(32);

  constructor(
    private readonly config: Provider,
    context: VerifierContext,
  ) {
    this.#settings = config.ldap as LdapSettings;
    this.#calls = new RemoteCalls(context, config.maxConcurrent ?? 8);
  }

  verifyPassword(username: string, password: string): Eventually<Verified | Refusal> {
    // A server takes an empty password for an anonymous bind, and accepts it. Some servers stop
    // reading a password at a NUL.
    if (password === "" || password.includes("\0")) {
      return new Refusal("credential_rejected", "The password is empty, or has a NUL in it.");
    }
    if (identifierProblem(username) || password.length > 1024) {
      return REJECTED;
    }
    const key = createHmac("sha256", this.#pepper)
      .update(JSON.stringify([username, password]))
      .digest("base64");
    const check = (client: Client) => this.#check(client, username, password);
    return this.#calls.run(key, () => withLdap(this.#settings, check).catch(refuseUnreadable));
  }

  close(): void {}

  async #check(client: Client, username: string, password: string): Promise<Verified | Refusal> {
    const settings = this.#settings;
    const now = Date.now();
    const filter = (settings.userFilter || USER_FILTER).replaceAll("{username}", () =>
      escapeFilter(username),
    );
    const [entry, another] = await searchAll(
      client,
      settings.baseDn,
      filter,
      personAttributes(settings),
    );
    if (!entry || another) {
      return REJECTED;
    }
    try {
      await client.bind(entry.dn, password);
    } catch (error) {
      if (BIND_REFUSED.includes((error as { code: number }).code)) {
        return REJECTED;
      }
      throw error;
    }
    // Bind as the service account again: the person may not be allowed to see all their groups.
    await client.bind(settings.bindDn, settings.bindDn && settings.bindPassword);
    const person = readPerson(
      await withWholeValues(client, entry, ["memberOf", ...settings.attributes]),
      settings,
      now,
    );
    if (person.disabled) {
      return new Refusal(
        "principal_disabled",
        "The account is disabled or has expired in LDAP.",
        person.username,
      );
    }
    const probe = await StatusProbe.open(client);
    await probe.check([entry]);

    if (await hasNamesake(client, settings, person)) {
      return new Refusal(
        "credential_rejected",
        "Another LDAP entry has the same user name.",
        person.username,
      );
    }
    const groups = await groupsOf(client, settings, person);
    const { dn, id, email, name } = person;
    const until = now + cacheMsOf(this.config);
    // The name is the server's spelling, not the one that was typed, which LDAP matches loosely.
    const claims = { ...person.attributes, dn, id, username: person.username, email, name, groups };
    return { claims, audiences: [], expiresAt: Infinity, holds: (at) => at < until };
  }
}

/**
 * Turns an unreadable entry into a refusal. One such entry is not an outage, and must not count
 * towards a backoff that shuts everyone out.
 */
function refuseUnreadable(error: unknown): Refusal {
  if (error instanceof UnreadableAttribute) {
    return new Refusal("provider_unavailable", `LDAP could not be read in full: ${error.message}.`);
  }
  throw error;
}

/**
 * Whether another entry has the same user name. The user name is the subject, so two such people
 * could each sign in with their email address, and share its roles.
 */
async function hasNamesake(
  client: Client,
  settings: LdapSettings,
  { dn, username }: Person,
): Promise<boolean> {
  if (username === "") {
    return false;
  }
  const attributes = settings.usernameAttribute
    ? [settings.usernameAttribute]
    : ["sAMAccountName", "uid"];
  const filter = `(|${attributes.map((name) => `(${name}=${escapeFilter(username)})`).join("")})`;
  return (await searchAll(client, settings.baseDn, filter, attributes)).some(
    (entry) =>
      entry.dn !== dn && usernameOf(entry, settings).toLowerCase() === username.toLowerCase(),
  );
}

/** The names of the person's groups. Each round finds the groups that hold those of the last. */
async function groupsOf(client: Client, settings: LdapSettings, person: Person): Promise<string[]> {
  const memberOf = (dn: string) =>
    settings.nestedGroups === "active_directory"
      ? `(member:${IN_CHAIN}:=${escapeFilter(dn)})`
      : `(member=${escapeFilter(dn)})(uniqueMember=${escapeFilter(dn)})`;
  const names = new Map<string, string>();
  const direct =
    memberOf(person.dn) +
    (person.username && `(memberUid=${escapeFilter(person.username)})`) +
    (person.primaryGroupSid && `(objectSid=${escapeFilter(person.primaryGroupSid)})`);
  let clauses = [direct, ...person.memberOf.map((dn) => `(distinguishedName=${escapeFilter(dn)})`)];
  while (clauses.length > 0) {
    const next: string[] = [];
    for (const some of chunks(clauses, 50)) {
      const filter = `(&${groupFilterOf(settings)}(|${some.join("")}))`;
      for (const group of await searchAll(client, groupBaseOf(settings), filter, [
        "cn",
        settings.groupName || "cn",
      ])) {
        const dn = canonicalDn(group.dn);
        if (!names.has(dn) && settings.nestedGroups !== "off") {
          next.push(memberOf(group.dn));
        }
        names.set(dn, groupNameOf(group, settings));
      }
    }
    if (names.size > MOST_GROUPS) {
      throw upstreamFailure(`the person is in more than ${MOST_GROUPS} groups`);
    }
    clauses = next;
  }
  return [...names.values()].filter(Boolean);
}
