import type { Json, Page } from "./api.js";
import { button, h } from "./dom.js";
import { closeDialogs, dialog, field, form, input, problem } from "./forms.js";
import {
  actions,
  code,
  columns,
  empty,
  facts,
  muted,
  stack,
  table,
  tag,
  tags,
  time,
} from "./parts.js";

type AuditEvent = Record<
  | "time"
  | "type"
  | "requestId"
  | "actor"
  | "subject"
  | "externalId"
  | "subTenant"
  | "issuer"
  | "failureReason",
  string
> & { scopes: string[]; details?: Json };

const FILTERS = {
  subject: "Subject",
  failureReason: "Reason",
  type: "Type",
  requestId: "Request id",
};
const PAGE_SIZE = 25;

/** The Audit log view: events with filters, a page at a time. */
export async function audit(page: Page): Promise<Node> {
  const inputs = Object.entries(FILTERS).map(([name, label]) => ({
    name,
    label,
    control: input({ value: page.params.get(name) ?? "" }),
  }));
  const results = h("section", { class: "card stack", tabindex: -1, "aria-label": "Events" });

  let latest = 0;

  /** `trail` holds the token of each page up to this one. */
  const show = async (filters: Record<string, string>, trail: string[]) => {
    const asked = ++latest;
    const { events, nextPageToken } = await page.call<{
      events: AuditEvent[];
      nextPageToken: string;
    }>("ListAuditEvents", { ...filters, pageSize: PAGE_SIZE, pageToken: trail.at(-1) });
    if (asked !== latest) {
      return;
    }
    const turn = (text: string, to: string[]) =>
      button(text, () =>
        show(filters, to).then(
          // The pressed button is gone, unless the reader has moved on meanwhile.
          () => document.activeElement === document.body && results.focus(),
          (error) => results.append(problem(error)),
        ),
      );
    const rows = events.map((event) => [
      time(event.time),
      h(
        "div",
        "",
        code(event.type),
        " ",
        event.type === "decision" && muted(event.scopes.join(" ")),
      ),
      event.subject,
      event.actor,
      event.failureReason ? tag(event.failureReason, "bad") : tag("ok", "good"),
      actions(`of ${event.type}`, { Details: () => showEvent(page, event) }),
    ]);
    results.replaceChildren(
      table(
        ["Time", "Type", "Subject", "Actor", "Result", ""],
        rows,
        empty(
          "No events match",
          "Filters match exactly. Allowed decisions are logged only with decision_log: all.",
        ),
      ),
    );
    if (nextPageToken || trail.length > 0) {
      results.append(
        h(
          "div",
          "row end",
          muted(`Page ${trail.length + 1}`),
          trail.length > 0 && turn("Newer", trail.slice(0, -1)),
          nextPageToken && turn("Older", [...trail, nextPageToken]),
        ),
      );
    }
  };

  const chosen = () =>
    Object.fromEntries(
      inputs.map(({ name, control }) => [name, control.value.trim()]).filter(([, value]) => value),
    );
  const run = () => {
    history.replaceState(
      null,
      "",
      `#/audit?${new URLSearchParams({ tenant: page.tenant, ...chosen() })}`,
    );
    return show(chosen(), []);
  };
  const clear = button("Clear", () => {
    for (const { control } of inputs) {
      control.value = "";
    }
    search.requestSubmit();
  });
  const search = form(
    { submit: "Filter", run, others: [clear] },
    columns(...inputs.map(({ label, control }) => field(label, control))),
  );
  await show(chosen(), []);
  return stack(h("div", "card", search), results);
}

function showEvent({ tenant }: Page, event: AuditEvent): void {
  const { subject, subTenant, details = {} } = event;
  const question = new URLSearchParams({ tenant, subject, sub_tenant: subTenant });
  for (const key of ["realm", "action", "resource_type", "resource_id"]) {
    if (details[key]) {
      question.set(key, String(details[key]));
    }
  }
  dialog(
    event.type,
    facts({
      Time: event.time,
      Reason: event.failureReason && tag(event.failureReason, "bad"),
      Subject: subject,
      Actor: event.actor,
      "Request id": code(event.requestId),
      "External id": event.externalId,
      "Sub-tenant": subTenant,
      Issuer: event.issuer,
      Scopes: event.scopes.length > 0 && tags(event.scopes),
    }),
    Object.keys(details).length > 0 && h("pre", "", JSON.stringify(details, null, 2)),
    h(
      "div",
      "row spread",
      button("Close", closeDialogs),
      event.type === "decision" &&
        subject &&
        h("a", { href: `#/explain?${question}` }, "Ask this in Explain"),
    ),
  );
}
