import type { JsonValue } from "@bufbuild/protobuf";
import type { TenantConfig } from "../../gen/verdict/v1/config_pb.js";
import { describeChanges, type PartChange } from "../config/describe-changes.js";
import { partsOf } from "../config/diff.js";
import { redact } from "../config/secrets.js";
import { sha256 } from "../platform/digest.js";
import { withSortedKeys } from "../platform/json.js";
import { quote, shorten } from "../platform/text.js";
import { insertReplacedParts, selectReplacedParts } from "../store/configs.js";
import type { TenantWrite } from "../store/store.js";

const PARTS_NAMED = 20;
const LONGEST_DETAIL = 500;

/**
 * Records the values that this write replaces, and returns the parts that it sets back to a value
 * replaced earlier.
 */
export async function trackReplacedParts(
  write: TenantWrite,
  before: TenantConfig,
  after: TenantConfig,
  changed: string[],
): Promise<string[]> {
  if (write.baseRevision === 0) {
    return [];
  }
  const [old, now] = [digestsOf(before, changed), digestsOf(after, changed)];
  const onRecord = await selectReplacedParts(write, [...now.values()]);
  await insertReplacedParts(write, [...old.values()]);
  return [...now]
    .filter(([part, digest]) => onRecord.has(digest) && digest !== old.get(part))
    .map(([part]) => part);
}

function digestsOf(config: TenantConfig, parts: string[]): Map<string, string> {
  // A client's secret is a digest already. Other secrets are left out, since a weak one could be
  // guessed from its digest.
  const values = partsOf({ ...redact(config), clients: config.clients });
  const digestOf = (part: string, value: JsonValue) =>
    sha256(JSON.stringify([part, withSortedKeys(value)]));
  // The absence of a named part, such as a role or a provider, is not tracked, since deleting one
  // is ordinary. The absence of a whole section, such as the rules, is tracked.
  const isTracked = (part: string) => values.has(part) || !part.includes(".");
  return new Map(
    parts.filter(isTracked).map((part) => [part, digestOf(part, values.get(part) ?? null)]),
  );
}

/**
 * The warning for a file that looks like an older one. It says what came back, and shows no secret.
 */
export function describeRollback(
  tenant: string,
  before: TenantConfig,
  after: TenantConfig,
  parts: string[],
): string {
  const changes = describeChanges(before, after, parts.slice(0, PARTS_NAMED)).map(describePart);
  const more = parts.length > PARTS_NAMED ? `; and ${parts.length - PARTS_NAMED} more` : "";
  return (
    `The tenant ${quote(tenant)} goes back to what an earlier change had replaced. ` +
    `Is this an older file? ${changes.join("; ")}${more}.`
  );
}

function describePart({ part, added, removed }: PartChange): string {
  const details = [
    ...(added.length > 0 ? [`has ${shorten(added.join(", "), LONGEST_DETAIL)} again`] : []),
    ...(removed.length > 0 ? [`loses ${shorten(removed.join(", "), LONGEST_DETAIL)}`] : []),
  ];
  return `${part} ${details.join(" and ") || "is back as it was"}`;
}
