import { isIPv4, isIPv6, SocketAddress } from "node:net";

/** An IPv6 address in brackets, or anything that ends in an IPv4 address; then perhaps a port. */
const WITH_PORT = /^(?:\[([^\]]+)\]|(.*\.\d+))(?::(\d{1,5}))?$/;
const LARGEST_PORT = 65_535;
const IPV4_MAPPED = /^::ffff:(?=\d+\.)/;

/**
 * One entry of `X-Forwarded-For` in the one spelling that rules see: no port, no zone, IPv6 in its
 * shortest form, and an IPv4-mapped address as IPv4. Nothing when it is not an address.
 */
export function canonicalAddress(entry: string): string | undefined {
  if (isIPv4(entry)) {
    return entry;
  }
  const [, bracketed, dotted, port = "0"] = WITH_PORT.exec(entry) ?? [];
  const address = bracketed ?? dotted ?? entry;
  if (Number(port) > LARGEST_PORT) {
    return undefined;
  }
  if (isIPv4(address)) {
    return address;
  }
  if (!isIPv6(address)) {
    return undefined;
  }
  const withoutZone = address.replace(/%.*/, "");
  return new SocketAddress({ address: withoutZone, family: "ipv6" }).address.replace(
    IPV4_MAPPED,
    "",
  );
}

/**
 * The client's address in a list of forwarded addresses. It is counted from the right, past the
 * trusted proxies, since the client could have written anything further left. Undefined when that
 * entry is missing or is not an address.
 */
export function clientAddress(addresses: string, trustedProxies: number): string | undefined {
  const entry = addresses.split(",").at(-1 - trustedProxies) ?? "";
  return canonicalAddress(entry.trim());
}
