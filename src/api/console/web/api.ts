// The parts of AdminService's JSON that several views read. 64-bit numbers are strings.

/** A JSON object. */
export type Json = Record<string, unknown>;

/** One step of an explained decision, or of a provider's test. */
export interface Step {
  stage: string;
  outcome: "passed" | "skipped" | "failed";
  detail: string;
}

/** Who a credential was resolved to. */
export type Identity = Record<
  "subject" | "realm" | "provider" | "displayName" | "externalId" | "subTenant",
  string
> &
  Record<"groups" | "roles" | "scopes", string[]>;

/** One mapping of a subject, group or claim to roles and scopes. */
export type Assignment = Record<"realm" | "subject" | "group" | "claim" | "value", string> &
  Record<"roles" | "scopes", string[]>;

/** The parts of a tenant's configuration that the console shows. */
export interface TenantConfig {
  providers: Record<string, Json>;
  subTenants: Record<string, { displayName: string }>;
  roles: Record<string, { scopes: string[]; inherits: string[]; description: string }>;
  assignments: Assignment[];
}

/** What a view is given. */
export interface Page {
  tenant: string;
  params: URLSearchParams;
  call<T>(method: string, request?: object): Promise<T>;
  /** Draws the view again from the server, and announces what was done. */
  refresh(done?: string): void;
}

/** A call that failed, with the server's code for it. */
class ApiError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

async function send(method: string, path: string, body?: object, headers?: Record<string, string>) {
  const reply = await fetch(path, {
    method,
    headers: { "content-type": "application/json", "x-verdict-console": "1", ...headers },
    body: body && JSON.stringify(body),
  }).catch(() => {
    throw new ApiError(
      "unavailable",
      "Verdict did not answer. Check the connection, and try again.",
    );
  });
  if (reply.ok) {
    return reply;
  }
  const { code = "unknown", message = `The server answered HTTP ${reply.status}.` } = await reply
    .json()
    .catch(() => ({}));
  throw new ApiError(code, message);
}

/** Calls a method of AdminService. */
export const rpc = async <T>(method: string, request: object): Promise<T> =>
  (await send("POST", `/verdict.v1.AdminService/${method}`, request)).json();

/** Reads a JSON document that is served with the console's pages. */
export const readDocument = async <T>(name: string): Promise<T> =>
  (await send("GET", `/console/${name}`)).json();

/** Trades a key for a session cookie. */
export const signIn = (key: string) =>
  send("POST", "/console/session", undefined, { authorization: `Bearer ${key}` });
/** Clears the session cookie. */
export const signOut = () => send("DELETE", "/console/session");

/** Whether this is a failed call with this code. */
export const hasCode = (error: unknown, code: string) =>
  error instanceof ApiError && error.code === code;

/** Reads every page of a list. */
export async function allPages<T extends { nextPageToken: string }>(
  read: (paging: object) => Promise<T>,
): Promise<T[]> {
  const pages: T[] = [];
  do {
    pages.push(await read({ pageSize: 1000, pageToken: pages.at(-1)?.nextPageToken }));
  } while (pages.at(-1)?.nextPageToken);
  return pages;
}

/**
 * Reads the tenant's configuration. The `write` that comes with it expects the revision that was
 * read, so it cannot overwrite what the admin has not seen.
 */
export async function readConfig(page: Page) {
  const { config, revision } = await page.call<{
    config: { tenants: Record<string, TenantConfig> };
    revision: string;
  }>("GetConfig");
  const write = <T>(method: string, request: object) =>
    page.call<T>(method, { ...request, expectedRevision: revision });
  return { config: config.tenants[page.tenant] as TenantConfig, revision, write };
}
