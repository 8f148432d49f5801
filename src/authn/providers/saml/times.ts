const DATE_TIME = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d+)?(Z|[+-]\d\d:\d\d)?$/;

/** The times in an attribute, of the elements that have it, as milliseconds since the epoch. NaN for an unreadable one. */
export function timesIn(elements: Element[], name: string): number[] {
  return elements
    .filter((each) => each.hasAttribute(name))
    .map((each) => parseDateTime(each.getAttribute(name) ?? ""));
}

/** An `xs:dateTime`. Left to itself, `Date.parse` guesses at other forms, and takes February 30 for a day in March. */
function parseDateTime(text: string): number {
  const [time, day, zone] = DATE_TIME.exec(text.trim()) ?? [];
  const isRealDay = day !== undefined && new Date(day).toJSON()?.startsWith(day);
  // SAML's times are UTC, also when they do not say so.
  return isRealDay ? Date.parse(`${time}${zone ? "" : "Z"}`) : Number.NaN;
}
