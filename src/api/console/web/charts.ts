import { h, svg } from "./dom.js";
import { code, count, stack } from "./parts.js";

/** The decisions of one period of time. */
export type Span = Record<"start" | "allowed" | "denied", string>;
/** One row of a ranking. */
export type NamedCount = Record<"name" | "count", string>;

const HEIGHT = 180;
const TOP = 10;
/** The left margin. It is in per cent, so that the chart stretches and its text does not. */
const LEFT = 5;

/** An even, round number to end the axis at. */
function ceilingOf(most: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(most, 1)));
  return ([2, 4, 6, 8, 10].find((step) => step * unit >= most) ?? 10) * unit;
}

/** A stacked bar chart of allowed and denied decisions. */
export function decisionChart(spans: Span[], withDays: boolean): Node {
  const top = ceilingOf(
    Math.max(...spans.map(({ allowed, denied }) => Number(allowed) + Number(denied))),
  );
  const y = (value: number) => TOP + HEIGHT * (1 - value / top);
  const pitch = (100 - LEFT) / spans.length;
  const label = (iso: string) =>
    new Date(iso).toLocaleString([], {
      weekday: withDays ? "short" : undefined,
      hour: "2-digit",
      minute: "2-digit",
      hourCycle: "h23",
    });
  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: `${LEFT}%`, x2: "100%", y1: y(value), y2: y(value) }),
    svg("text", { x: 0, y: y(value) + 4 }, value.toLocaleString([], { notation: "compact" })),
  ]);
  const bars = spans.map(({ start, ...span }, i) => {
    const [allowed, denied] = [Number(span.allowed), Number(span.denied)];
    const x = `${LEFT + i * pitch}%`;
    const bar = (kind: string, from: number, to: number) =>
      svg("rect", { class: kind, x, width: `${pitch * 0.75}%`, y: y(to), height: y(from) - y(to) });
    return svg(
      "g",
      {},
      svg("title", {}, `${label(start)}: ${count(allowed)} allowed, ${count(denied)} denied`),
      bar("denied", 0, denied),
      bar("allowed", denied, denied + allowed),
      i % 10 === 0 && svg("text", { x, y: y(0) + 20 }, label(start)),
    );
  });
  return svg(
    "svg",
    { height: y(0) + 26, role: "img", "aria-label": "Allowed and denied decisions over time" },
    ...grid,
    ...bars,
  );
}

/** Horizontal bars, one for each name. */
export function ranking(
  counts: NamedCount[],
  kind: "allowed" | "denied",
  linkOf?: (name: string) => string,
): Node {
  const most = Math.max(...counts.map((each) => Number(each.count)));
  const rows = counts.map(({ name, count: value }) => {
    const rect = (style: string, share: number) =>
      svg("rect", { class: style, width: `${share}%`, height: 8, rx: 4 });
    const title = code(name || "No provider");
    return h(
      "div",
      "field",
      h("div", "row spread", linkOf ? h("a", { href: linkOf(name) }, title) : title, count(value)),
      svg(
        "svg",
        { height: 8, "aria-hidden": "true" },
        rect("track", 100),
        rect(kind, Math.max(1, (100 * Number(value)) / most)),
      ),
    );
  });
  return stack(...rows);
}
