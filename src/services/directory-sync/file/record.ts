import type { JsonObject, JsonValue } from "@bufbuild/protobuf";
import { distance } from "fastest-levenshtein";
import { invalidArgument } from "../../../platform/errors.js";
import { isJsonObject } from "../../../platform/json.js";
import { quote } from "../../../platform/text.js";
import type { SentEntry } from "../entry.js";

/** Each field, and the headings that it goes by, in lower case with only letters and digits. */
const HEADINGS = {
  external_id: ["externalid", "id", "employeeid"],
  subject: ["subject", "username", "login", "userprincipalname"],
  kind: ["kind"],
  email: ["email", "mail", "emailaddress"],
  display_name: ["displayname", "name", "fullname"],
  groups: ["groups", "group", "memberof"],
  roles: ["roles", "role"],
  tags: ["tags", "tag"],
  attributes: ["attributes"],
  disabled: [
    "disabled",
    "inactive",
    "suspended",
    "isdisabled",
    "accountdisabled",
    "deactivated",
    "blocked",
    "terminated",
  ],
  active: [
    "active",
    "enabled",
    "isactive",
    "accountenabled",
    "enable",
    "isenabled",
    "status",
    "accountstatus",
    "userstatus",
  ],
};

/** A field that a column can fill. `active` is `disabled` the other way round. */
export type Field = keyof typeof HEADINGS;

const YES = [
  "true",
  "t",
  "yes",
  "y",
  "1",
  "x",
  "on",
  "wahr",
  "ja",
  "vrai",
  "oui",
  "verdadero",
  "sí",
  "si",
];
const NO = ["false", "f", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso"];
/** Words for a status, and whether each means that the person is disabled. */
const STATES = new Map([
  ...["active", "enabled"].map((word) => [word, false] as const),
  ...["inactive", "disabled", "suspended", "terminated", "deprovisioned"].map(
    (word) => [word, true] as const,
  ),
]);

const simplify = (heading: string) => heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

/** The field that a heading names, whatever its letter case, spacing and punctuation. */
export const fieldOf = (heading: string): Field | undefined =>
  (Object.keys(HEADINGS) as Field[]).find((field) => HEADINGS[field].includes(simplify(heading)));

/** Where a column's values go. Undefined for a column with a blank heading. */
export type Column = { field: Field } | { attribute: string } | undefined;

/**
 * Maps headings to columns. An unknown heading becomes an attribute, but one that looks like a
 * misspelt field is an error: a `disabled` column that went unnoticed would let people in.
 */
export function readHeadings(headings: string[]): Column[] {
  const taken = new Map<string, string>();
  return headings.map((given) => {
    const heading = given.trim();
    if (heading === "") {
      return undefined;
    }
    const field = fieldOf(heading);
    const marked = /^attributes?\.(.+)$/i.exec(heading)?.[1];
    const attribute = marked ?? heading.toLowerCase().replace(/[\s-]+/g, "_");
    const near =
      !field &&
      !marked &&
      Object.keys(HEADINGS).find(
        (name) => name.length > 5 && distance(simplify(name), simplify(heading)) <= 2,
      );
    if (near) {
      throw invalidArgument(
        `the heading ${quote(heading)} looks like "${near}". ` +
          `Correct it, or write "attributes.${attribute}"`,
      );
    }
    const name = field === "active" ? "disabled" : (field ?? `attributes.${attribute}`);
    if (taken.has(name)) {
      throw invalidArgument(
        `the headings ${quote(taken.get(name))} and ${quote(heading)} both give ${name}. Keep one`,
      );
    }
    taken.set(name, heading);
    return field ? { field } : { attribute };
  });
}

/** Makes an entry of one row. It throws if a value could be meant in more than one way. */
export function readRecord(
  columns: Column[],
  values: (JsonValue | undefined)[],
  listSeparator?: string,
): SentEntry {
  const fields: Partial<Record<Field, JsonValue>> = {};
  const attributes: [string, JsonValue][] = [];
  values.forEach((given, i) => {
    const column = columns[i];
    const value = typeof given === "string" ? given.trim() : (given ?? "");
    if (!column && value !== "") {
      throw invalidArgument(`the value ${quote(value)} is under no heading`);
    }
    if (column && "field" in column) {
      fields[column.field] = value;
    } else if (column && value !== "") {
      attributes.push([column.attribute, value]);
    }
  });

  const text = (field: Field) => scalar(fields[field], field);
  const list = (field: Field) => readList(fields[field], field, listSeparator);
  for (const field of ["external_id", "subject"] as const) {
    if (/^\d[.,]\d+E\+\d+$/i.test(text(field))) {
      throw invalidArgument(
        `a spreadsheet has rounded the ${field} to ${text(field)}. Format the column as text`,
      );
    }
    // Reading 1001.0 as it is would add a second entry, and leave the entry 1001 unchanged.
    if (/^\d+\.0$/.test(text(field))) {
      throw invalidArgument(
        `the ${field} ${text(field)} has been written as a decimal. Format the column as text`,
      );
    }
  }
  if (fields.attributes && !isJsonObject(fields.attributes)) {
    throw invalidArgument("attributes must be an object; in CSV, give each one a column");
  }
  return {
    externalId: text("external_id"),
    subject: text("subject"),
    kind: text("kind").toLowerCase(),
    email: text("email"),
    displayName: text("display_name"),
    groups: list("groups"),
    roles: list("roles"),
    tags: list("tags"),
    attributes: { ...(fields.attributes as JsonObject), ...Object.fromEntries(attributes) },
    disabled:
      fields.active === undefined
        ? isDisabled(text("disabled") || "no", true)
        : isDisabled(text("active"), false),
  };
}

function scalar(value: JsonValue | undefined, field: string): string {
  if (typeof value === "object") {
    throw invalidArgument(`${field} must be one value, not ${quote(value)}`);
  }
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    throw invalidArgument(`${field} is a number too long to read exactly. Put it in quotes`);
  }
  return String(value ?? "");
}

function isDisabled(given: string, yesMeansDisabled: boolean): boolean {
  const word = given.toLowerCase();
  if (YES.includes(word) || NO.includes(word)) {
    return YES.includes(word) === yesMeansDisabled;
  }
  const state = STATES.get(word);
  if (state === undefined) {
    throw invalidArgument(
      `${quote(given)} does not say whether the person is ` +
        `${yesMeansDisabled ? "disabled" : "active"}. Write yes or no`,
    );
  }
  return state;
}

function readList(
  value: JsonValue | undefined,
  field: string,
  separator: string | undefined,
): string[] {
  const items = Array.isArray(value)
    ? value.map((each) => scalar(each, field))
    : scalar(value, field).split(separator ?? /[;|\r\n]/);
  const [only] = items;
  // "Sales, EMEA" may be one group or two. A distinguished name is one.
  if (
    !Array.isArray(value) &&
    !separator &&
    items.length === 1 &&
    only?.includes(",") &&
    !only.includes("=")
  ) {
    throw invalidArgument(
      `${field} is ${quote(only)}, which could be one name or several. ` +
        'Set --list-separator to "," or to ";"',
    );
  }
  return items.map((item) => item.trim()).filter(Boolean);
}
