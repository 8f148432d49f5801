import type { JsonValue } from "@bufbuild/protobuf";
import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { isJsonObject, withSortedKeys } from "../platform/json.js";
import { partsOf } from "./diff.js";
import { REDACTED, redact } from "./secrets.js";

/** How one part of a configuration, such as `roles.admin`, has changed, as lines for people. */
export interface PartChange {
  part: string;
  change: "added" | "removed" | "updated";
  removed: string[];
  added: string[];
  /** The entries that remain are in another order, which matters for routes. */
  reordered: boolean;
}

/**
 * Describes what differs in the `changed` parts, with secrets redacted. The parts are given because
 * only the server can tell that a secret has changed.
 */
export function describeChanges(
  before: TenantConfig,
  after: TenantConfig,
  changed: string[],
): PartChange[] {
  const [old, now] = [partsOf(redact(before)), partsOf(redact(after))];
  return changed.map((part) => {
    const [was, is] = [linesOf(old.get(part)), linesOf(now.get(part))];
    const [inWas, inIs] = [new Set(was), new Set(is)];
    const kept = (lines: string[]) =>
      lines.filter((line) => inWas.has(line) && inIs.has(line)).join("\n");
    const changeIfOld = now.has(part) ? "updated" : "removed";
    return {
      part,
      change: old.has(part) ? changeIfOld : "added",
      removed: was.filter((line) => !inIs.has(line)),
      added: is.filter((line) => !inWas.has(line)),
      reordered: kept(was) !== kept(is),
    };
  });
}

function linesOf(value: JsonValue | undefined, path = ""): string[] {
  if (value === undefined) {
    return [];
  }
  const show = (json: JsonValue) => `${path && `${path}: `}${JSON.stringify(withSortedKeys(json))}`;
  if (Array.isArray(value) && value.some(isJsonObject)) {
    return value.map(show);
  }
  // A plug-in's options are not marked as secrets, but may well hold one.
  if (path.startsWith("options.")) {
    return [show(REDACTED)];
  }
  if (!isJsonObject(value)) {
    return [show(value)];
  }
  return Object.keys(value)
    .sort()
    .flatMap((key) => linesOf(value[key], path ? `${path}.${key}` : key));
}
