// The comparisons with Cerbos as one SVG. It has no background, and its colours are mid-tones that
// read on any.

const GROUPS = [
  [
    "10,000 live tokens",
    { Verdict: "verdict", Cerbos: "cerbos", "node:http2, fixed reply": "ceiling" },
  ],
  ["Every token new", { Verdict: "verdict-new-tokens", Cerbos: "cerbos-new-tokens" }],
  ["Batches of 50", { Verdict: "verdict-batch", Cerbos: "cerbos-batch" }],
];
const COLOUR = { ours: "#2f81f7", theirs: "#8b949e", text: "#737c87" };
const [WIDTH, BAR_LEFT, BAR_WIDTH, ROW] = [720, 180, 460, 26];

const text = (x, y, words, more = "") => `<text x="${x}" y="${y}"${more}>${words}</text>`;

export function formatChart({ scenarios }) {
  const lanes = scenarios.flatMap((scenario) => scenario.lanes);
  const rateOf = (name) => lanes.find((lane) => lane.name === name)?.rate;
  const groups = GROUPS.map(([title, bars]) => [
    title,
    Object.entries(bars).filter(([, lane]) => rateOf(lane)),
  ]);
  const shown = groups.filter(([, bars]) => bars.length > 0);
  if (shown.length === 0) {
    throw new Error("--chart needs a lane of authorize, new-tokens or batches.");
  }
  const title = "Decisions a second on one core";
  const parts = [
    text(8, 22, title, ' font-size="17" font-weight="600"'),
    text(8, 42, "Each group has its own scale."),
  ];
  let y = 50;
  for (const [heading, bars] of shown) {
    parts.push(text(8, y + 24, heading, ' font-weight="600"'));
    y += 34;
    const most = Math.max(...bars.map(([, lane]) => rateOf(lane)));
    for (const [label, lane] of bars) {
      const width = Math.max(1, Math.round((rateOf(lane) / most) * BAR_WIDTH));
      const fill = label === "Verdict" ? COLOUR.ours : COLOUR.theirs;
      parts.push(
        text(BAR_LEFT - 10, y + 15, label, ' text-anchor="end"'),
        `<rect x="${BAR_LEFT}" y="${y}" width="${width}" height="20" rx="3" fill="${fill}"/>`,
        text(BAR_LEFT + width + 8, y + 15, Math.round(rateOf(lane)).toLocaleString("en-US")),
      );
      y += ROW;
    }
  }
  const size = `width="${WIDTH}" height="${y + 8}" viewBox="0 0 ${WIDTH} ${y + 8}"`;
  const style = `font-family="system-ui, sans-serif" font-size="14" fill="${COLOUR.text}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" role="img" ${size} ${style}>`,
    `<title>${title}</title>`,
    ...parts,
    "</svg>\n",
  ].join("\n");
}
