import { BlockList, isIP } from "node:net";

const offLimits = new BlockList();
offLimits.addSubnet("169.254.0.0", 16, "ipv4");
offLimits.addSubnet("fe80::", 10, "ipv6");
// 169.254/16 again, as NAT64, 6to4 and IPv4-compatible addresses carry it. BlockList reads
// IPv4-mapped ones itself.
offLimits.addSubnet("64:ff9b::a9fe:0", 112, "ipv6");
offLimits.addSubnet("2002:a9fe::", 32, "ipv6");
offLimits.addSubnet("::a9fe:0", 112, "ipv6");
// Cloud metadata services that live outside the link-local ranges.
offLimits.addAddress("fd00:ec2::254", "ipv6");
offLimits.addAddress("100.100.100.200", "ipv4");

const loopback = new BlockList();
loopback.addSubnet("127.0.0.0", 8, "ipv4");
loopback.addAddress("::1", "ipv6");

function isIn(list: BlockList, host: string): boolean {
  const address = host.replace(/^\[|\]$/g, "").replace(/%.*$/, "");
  const version = isIP(address);
  return version !== 0 && list.check(address, version === 4 ? "ipv4" : "ipv6");
}

/**
 * Whether this is a link-local or cloud metadata address. A host name is not: check what it
 * resolves to.
 */
export const isLinkLocal = (host: string): boolean => isIn(offLimits, host);

/** Whether this host name or address is this machine itself. */
export const isLoopback = (host: string): boolean => host === "localhost" || isIn(loopback, host);

/** Why Verdict will not fetch this URL, if it will not. */
export function urlProblem(text: string, allowHttp: boolean): string | undefined {
  if (!URL.canParse(text)) {
    return "is not a URL";
  }
  const url = new URL(text);
  if (url.protocol !== "https:" && url.protocol !== "http:") {
    return "is not an HTTPS URL";
  }
  if (url.username || url.password) {
    return "has a user name or password in it";
  }
  if (isLinkLocal(url.hostname)) {
    return "is a link-local or cloud metadata address";
  }
  if (url.protocol === "http:" && !allowHttp && !isLoopback(url.hostname)) {
    return "is plain HTTP: use HTTPS, or set allow_http";
  }
  return undefined;
}
