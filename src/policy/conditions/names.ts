import type { Identity } from "../../../gen/verdict/v1/auth_pb.js";
import { ensure } from "../../platform/collections.js";
import { normalizeIdentifier } from "../../platform/text.js";

// How a condition compares text with one of the principal's names. The evaluator and the shortcut
// both use these functions, so that they agree.

/** The fields of `principal` that are not compared as plain text. */
export const NAME_FIELDS = ["subject", "email", "external_id", "groups", "auth_method"] as const;

/** A field of `principal` that is compared by the rules of this file. */
export type NameField = (typeof NAME_FIELDS)[number];

/** Further values that a field counts as equal to. They are normalised already. */
export type OtherNames = Partial<Record<Exclude<NameField, "groups">, readonly string[]>>;

/** The principal, with every name that a comparison should recognise them by. */
export interface Person {
  identity: Identity;
  /**
   * Their other names, which count in `==`, `!=`, `in` and the `sets` functions. Everything else
   * sees only a field's own value.
   */
  alsoKnownAs?: OtherNames;
}

const LOCAL_NAMES = {
  subject: "subject",
  email: "email",
  external_id: "externalId",
  auth_method: "authMethod",
} as const;

/**
 * Whether two texts count as equal, in a comparison whose operands may come from `fields`. A text
 * is treated as a field only if it has that field's value, so the other members of
 * `[principal.email, context.x]` are compared as plain text.
 */
export function sameName(
  a: string,
  b: string,
  fields: readonly NameField[],
  person: Person,
): boolean {
  if (a === b || sameAddress(a, b, fields, person.identity)) {
    return true;
  }
  if (!person.alsoKnownAs) {
    return false;
  }
  const othersOfA = otherNames(a, fields, person);
  const othersOfB = otherNames(b, fields, person);
  const normalize = fields.some(isIdentifier) ? normalizeIdentifier : String;
  return (
    (othersOfA.length > 0 && othersOfA.includes(normalize(b))) ||
    (othersOfB.length > 0 && othersOfB.includes(normalize(a))) ||
    othersOfA.some((name) => othersOfB.includes(name))
  );
}

/**
 * Whether two texts are one email address but for the case of ASCII letters, and one of them is the
 * value of one of `fields`.
 */
export function sameAddress(
  a: string,
  b: string,
  fields: readonly NameField[],
  identity: Identity,
): boolean {
  return (
    mayDifferOnlyInCase(a, b) &&
    normalizeIdentifier(a) === normalizeIdentifier(b) &&
    fields.some(
      (field) => isIdentifier(field) && (holds(identity, field, a) || holds(identity, field, b)),
    )
  );
}

/** The bit in which an ASCII letter's two cases differ. */
const CASE_BIT = 0x20;

/** A quick test, so that most pairs of different names never reach a regular expression. */
function mayDifferOnlyInCase(a: string, b: string): boolean {
  if (a.length !== b.length) {
    return false;
  }
  for (let i = 0; i < a.length; i++) {
    if ((a.charCodeAt(i) | CASE_BIT) !== (b.charCodeAt(i) | CASE_BIT)) {
      return false;
    }
  }
  return true;
}

const isIdentifier = (field: NameField) => field !== "auth_method";

function holds(identity: Identity, field: NameField, text: string): boolean {
  return field === "groups"
    ? identity.groups.includes(text)
    : identity[LOCAL_NAMES[field]] === text;
}

function otherNames(
  text: string,
  fields: readonly NameField[],
  { identity, alsoKnownAs }: Person,
): readonly string[] {
  let names: readonly string[] = [];
  for (const field of fields) {
    const more =
      field !== "groups" && holds(identity, field, text) ? alsoKnownAs?.[field] : undefined;
    if (more) {
      names = names.length === 0 ? more : [...names, ...more];
    }
  }
  return names;
}

/** A set of fields as one text, which a rewritten condition carries as a constant. */
export function packFields(fields: readonly NameField[]): string {
  return NAME_FIELDS.filter((field) => fields.includes(field)).join(",");
}

const unpacked = new Map<string, readonly NameField[]>();

/** The reverse of `packFields`. It is cached, since the evaluator calls it in each comparison. */
export function unpackFields(packed: string): readonly NameField[] {
  return ensure(unpacked, packed, () =>
    NAME_FIELDS.filter((field) => packed.split(",").includes(field)),
  );
}
