import type { Identity, Step } from "./api.js";
import { button, type Child, h } from "./dom.js";

type Tone = "good" | "bad" | "warn" | "";

/** Lays its children out one below another. */
export const stack = (...children: Child[]) => h("div", "stack", ...children);
/** Lays its children out side by side. */
export const columns = (...children: Child[]) => h("div", "columns", ...children);
/** Text of less importance. */
export const muted = (text: string) => h("span", "muted", text);
/** Text in a fixed-width font. */
export const code = (text: string) => h("code", "", text);
/** A small coloured label. */
export const tag = (text: string, tone: Tone = "") => h("span", `tag ${tone}`, text);
/** A row of labels, or "None". */
export const tags = (texts: string[]) =>
  texts.length > 0 ? h("div", "row", ...texts.map((text) => tag(text))) : muted("None");
/** A number in the reader's own format. */
export const count = (value: number | string) => Number(value).toLocaleString();
/** What a list shows when it has nothing in it. */
export const empty = (title: string, advice: string) =>
  h("div", "empty", h("h3", "", title), h("p", "", advice));
/** The logo and the name. */
export const brand = () =>
  h(
    "div",
    "brand",
    h("img", { src: "/console/icon.svg", alt: "", width: 28, height: 28 }),
    "Verdict",
  );

/** A titled panel, with an optional control beside the title. */
export const card = (title: string, action: Child, ...children: Child[]) =>
  h("section", "card stack", h("div", "row spread", h("h2", "", title), action), ...children);

/** A message that screen readers announce. */
export const notice = (tone: Tone, title: string, text: string, action?: Child) =>
  h(
    "div",
    { class: `notice ${tone}`, role: tone === "good" ? "status" : "alert" },
    h("strong", "", title),
    h("p", "", text),
    action,
  );

/** A large number under its label. */
export const figure = (label: string, value: string) =>
  h("div", "", muted(label), h("div", "figure", value));

/** A time in the reader's own zone, or "Never". */
export function time(iso: string | undefined): Node {
  if (!iso) {
    return muted("Never");
  }
  return h(
    "time",
    { datetime: iso, title: iso },
    new Date(iso).toLocaleString([], {
      month: "short",
      day: "numeric",
      hour: "2-digit",
      minute: "2-digit",
      second: "2-digit",
      hourCycle: "h23",
    }),
  );
}

/** A table. An empty heading marks the column of buttons. */
export function table(headings: string[], rows: Child[][], whenEmpty?: Node): Node {
  if (rows.length === 0 && whenEmpty) {
    return whenEmpty;
  }
  const head = h(
    "tr",
    "",
    ...headings.map((text) =>
      h("th", { scope: "col", "aria-label": text ? undefined : "Actions" }, text),
    ),
  );
  const body = rows.map((cells) =>
    h("tr", "", ...cells.map((cell) => h("td", "", cell || muted("—")))),
  );
  return h("div", "scroll", h("table", "", h("thead", "", head), h("tbody", "", ...body)));
}

/** A row's buttons. Each one's label names the row, for people who use a screen reader. */
export const actions = (name: string, handlers: Record<string, () => unknown>) =>
  h(
    "div",
    "row end",
    ...Object.entries(handlers).map(([text, run]) => button(text, run, "quiet", `${text} ${name}`)),
  );

/** A list of names and values. Empty values are left out. */
export const facts = (values: Record<string, Child>) =>
  h(
    "dl",
    "",
    ...Object.entries(values).flatMap(([name, value]) =>
      value ? [h("dt", "", name), h("dd", "", value)] : [],
    ),
  );

/** An identity, as a list of facts. */
export const identityFacts = (who: Identity) =>
  facts({
    Subject: who.displayName ? `${who.subject} (${who.displayName})` : who.subject,
    Realm: who.provider ? `${who.realm}, through ${who.provider}` : who.realm,
    "Sub-tenant": who.subTenant,
    "External id": who.externalId,
    Groups: tags(who.groups),
    Roles: tags(who.roles),
    Scopes: tags(who.scopes),
  });

const MARKS = { passed: "✓", skipped: "–", failed: "✕" };

/** The steps of a decision or a test. `culprit` is the index of the step to blame. */
export function steps(
  list: Step[],
  culprit = list.findIndex(({ outcome }) => outcome === "failed"),
): Node {
  const items = list.map(({ stage, outcome: given, detail }, i) => {
    const outcome = i === culprit ? "failed" : given;
    const mark = h("span", { class: "mark", role: "img", "aria-label": outcome }, MARKS[outcome]);
    return h(
      "li",
      `step ${outcome}${i === culprit ? " culprit" : ""}`,
      mark,
      h("strong", "", stage),
      h("span", "", detail),
    );
  });
  return h("ol", "steps", ...items);
}
