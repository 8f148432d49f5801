import type { Page } from "./api.js";
import { decisionChart, type NamedCount, ranking, type Span } from "./charts.js";
import { button, h } from "./dom.js";
import { select } from "./forms.js";
import { card, columns, count, empty, figure, muted, stack } from "./parts.js";

interface Activity {
  spans: Span[];
  denials: NamedCount[];
  signIns: NamedCount[];
  signInsCapped: boolean;
}

/** The Activity view: decisions over time, denial reasons and sign-ins. */
export async function activity(page: Page): Promise<Node> {
  const { tenant } = page;
  const period = select(
    [
      ["60", "The last hour"],
      ["1440", "The last day"],
      ["10080", "The last week"],
    ],
    page.params.get("minutes") ?? "",
  );
  period.ariaLabel = "Period";
  period.addEventListener("change", () =>
    location.assign(`#/activity?${new URLSearchParams({ tenant, minutes: period.value })}`),
  );
  const { spans, denials, signIns, signInsCapped } = await page.call<Activity>("GetActivity", {
    minutes: Number(period.value),
  });
  const total = (kind: "allowed" | "denied") =>
    spans.reduce((sum, span) => sum + Number(span[kind]), 0);
  const [allowed, denied] = [total("allowed"), total("denied")];
  const all = allowed + denied;
  const inLog = (failureReason: string) =>
    `#/audit?${new URLSearchParams({ tenant, failureReason })}`;

  const decisions =
    all === 0
      ? empty("No decisions in this period", "They show here within seconds of being made.")
      : stack(
          columns(
            figure("Total", count(all)),
            figure("Allowed", count(allowed)),
            figure("Denied", count(denied)),
            figure("Share denied", `${((100 * denied) / all).toFixed(1)}%`),
          ),
          decisionChart(spans, period.value !== "60"),
          h("div", "row end", h("span", "allowed", "■ Allowed"), h("span", "denied", "■ Denied")),
        );
  return stack(
    card(
      "Decisions",
      h(
        "div",
        "row",
        h("div", "", period),
        button("Refresh", () => page.refresh()),
      ),
      decisions,
    ),
    h(
      "div",
      "halves",
      card(
        "Denial reasons",
        false,
        denials.length > 0
          ? ranking(denials, "denied", inLog)
          : empty("No denials", "Nobody was refused in this period."),
      ),
      card(
        "Sign-ins by IdP vendor",
        signInsCapped && muted("Only 100,000 are counted"),
        signIns.length > 0
          ? ranking(signIns, "allowed")
          : empty("No sign-ins", "Browser sign-ins and token exchanges count here."),
      ),
    ),
  );
}
