import { clientAddress } from "./client-address.js";

/** What rules learn of a request, in the form that a question takes. */
export interface RequestContext {
  context: Record<string, string>;
  unreadable: string[] | undefined;
}

interface RequestFacts {
  method: string;
  /** Empty when the gateway did not send one host name. */
  host: string;
  path: string | undefined;
}

/**
 * The context of a gateway's request. A fact that cannot be read is listed as unreadable, since
 * leaving it out or empty would switch deny rules off.
 */
export function contextOf(
  { method, host, path }: RequestFacts,
  addresses: string,
  trustedProxies: number,
): RequestContext {
  const context: Record<string, string> = { method };
  const unreadable: string[] = [];
  if (host === "") {
    unreadable.push("host");
  } else {
    context.host = host;
  }
  if (path !== undefined) {
    context.path = path;
  }

  // A gateway may send no address at all, unless the tenant says that proxies add some.
  if (addresses !== "" || trustedProxies > 0) {
    const address = clientAddress(addresses, trustedProxies);
    if (address) {
      context.client_address = address;
    } else {
      unreadable.push("client_address");
    }
  }
  return { context, unreadable: unreadable.length > 0 ? unreadable : undefined };
}
