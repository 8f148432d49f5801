import { BlockList, isIP } from "node:net";
import { CelScalar, celMethod } from "@bufbuild/cel";
import { LRUCache } from "lru-cache";
import { invalidArgument } from "../../../platform/errors.js";
import { quote } from "../../../platform/text.js";

function familyOf(address: string): "ipv4" | "ipv6" {
  if (!isIP(address)) {
    throw invalidArgument(`${quote(address)} is not an IP address`);
  }
  return isIP(address) === 4 ? "ipv4" : "ipv6";
}

function parseRange(cidr: string): BlockList {
  const [, network, length] = /^([^/]+)\/(\d{1,3})$/.exec(cidr) ?? [];
  if (!network || Number(length) > (familyOf(network) === "ipv4" ? 32 : 128)) {
    throw invalidArgument(`${quote(cidr)} is not a range such as 10.0.0.0/8`);
  }
  const range = new BlockList();
  range.addSubnet(network, Number(length), familyOf(network));
  return range;
}

const ranges = new LRUCache<string, BlockList>({ max: 1000, memoMethod: parseRange });

/** CEL's `address.inCidr(range)`. A malformed address or range is an error, not a "no". */
export const inCidr = celMethod(
  "inCidr",
  CelScalar.STRING,
  [CelScalar.STRING],
  CelScalar.BOOL,
  function (cidr) {
    const family = familyOf(this);
    // BlockList cuts a long address short when it has a zone, such as %eth0.
    return ranges.memo(cidr).check(this.replace(/%.*/, ""), family);
  },
);
