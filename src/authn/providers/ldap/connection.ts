import { connect as connectPlain, isIP, type Socket } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import type { Client, Entry } from "ldapts";
import type { LdapSettings } from "../../../../gen/verdict/v1/config_pb.js";
import { isLinkLocal, isLoopback } from "../../../platform/addresses.js";
import { LIMITS } from "../../../platform/limits.js";
import { guardedLookup } from "../../outbound.js";

const PAGE = 500;
const BINARY = ["objectGUID", "objectSid"];

export function ldapUrlProblem({ url, startTls, allowPlain }: LdapSettings): string | undefined {
  if (!/^ldaps?:\/\/[^/@]+\/?$/.test(url) || !URL.canParse(url)) {
    return "must be ldaps://HOST or ldap://HOST, with an optional port";
  }
  // As a web URL, so that every spelling of an address is read the same way.
  const web = url.replace(/^ldaps?/, "https");
  const host = URL.canParse(web) ? new URL(web).hostname : "";
  if (isLinkLocal(host)) {
    return "is a link-local or cloud metadata address";
  }
  const secure = url.startsWith("ldaps:");
  if (secure && startTls) {
    return "is ldaps://, so start_tls does not apply";
  }
  return secure || startTls || allowPlain || isLoopback(host)
    ? undefined
    : "would carry passwords in the clear: use ldaps://, or set start_tls";
}

/** Runs `work` on a connection of its own, bound as the service account. */
export async function withLdap<T>(
  settings: LdapSettings,
  work: (client: Client) => Promise<T>,
  timeoutMs: number = LIMITS.providerReplyMs,
) {
  const { Client } = await import("ldapts");
  const host = new URL(settings.url).hostname.replace(/^\[|\]$/g, "");
  const tls: ConnectionOptions = {
    host,
    servername: isIP(host) ? undefined : host,
    ca: settings.ca || undefined,
  };
  let connections = 0;
  // Left to itself the client would reconnect, unbound and without StartTLS, and send the next password in the clear.
  const once = (open: () => Socket) => {
    if (connections++ > 0) {
      throw new Error("the LDAP server closed the connection");
    }
    return open();
  };
  const client = new Client({
    url: settings.url,
    timeout: timeoutMs,
    connectTimeout: LIMITS.providerReplyMs,
    createConnection: ((port: number) =>
      once(() => connectPlain({ port, host, lookup: guardedLookup }))) as typeof connectPlain,
    createSecureConnection: ((target: number | ConnectionOptions) =>
      typeof target === "number"
        ? once(() => connectTls({ ...tls, port: target, lookup: guardedLookup }))
        : connectTls({ ...tls, ...target })) as typeof connectTls,
  });
  readPastEmptyPages(client);
  try {
    if (settings.startTls) {
      await withinLimit(client.startTLS({}));
    }
    if (settings.bindDn) {
      await client.bind(settings.bindDn, settings.bindPassword);
    }
    return await work(client);
  } finally {
    await withinLimit(client.unbind()).catch(() => {});
  }
}

interface Sender {
  _send(request: unknown): Promise<{ searchReferences?: { uris: string[] }[] } | undefined>;
}

/**
 * The client takes an empty page for the last one, whatever its cookie says, and everyone after it would be missed. It
 * has no option for that, but goes by the cookie when a page has a reference, so each gets one that points nowhere.
 */
export function readPastEmptyPages(client: Client): void {
  const sender = client as unknown as Sender;
  const send = sender._send.bind(sender);
  sender._send = async (request) => {
    const response = await send(request);
    response?.searchReferences?.push({ uris: [] });
    return response;
  };
}

/** The client's own timeout covers its requests, but not a TLS handshake. */
function withinLimit(work: Promise<void>): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error("no answer within the limit of 5 seconds")),
      LIMITS.providerReplyMs,
    );
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Every entry that matches, a page at a time. A size limit that cuts the list short is an error; referrals are not followed. */
export async function* searchPages(
  client: Client,
  base: string,
  filter: string,
  attributes: string[],
): AsyncGenerator<Entry[]> {
  const options = {
    filter,
    attributes,
    explicitBufferAttributes: BINARY,
    paged: { pageSize: PAGE },
  };
  for await (const page of client.searchPaginated(base, options)) {
    yield page.searchEntries;
  }
}

export async function searchAll(...search: Parameters<typeof searchPages>): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const page of searchPages(...search)) {
    entries.push(...page);
  }
  return entries;
}

/** RFC 4515. */
export const escapeFilter = (value: string): string =>
  value.replace(/[*()\\\0]/g, (found) => `\\${found.charCodeAt(0).toString(16).padStart(2, "0")}`);
