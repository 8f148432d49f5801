/** Escapes control and text-direction characters, so that a terminal cannot act on them. */
export const printable = (text: string): string =>
  text.replace(
    /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

/** Joins lines into one text, with each of them made `printable`. */
export const printableLines = (lines: string[]): string => lines.map(printable).join("\n");

/** Lays rows out in aligned columns, with each cell made `printable`. */
export function table(rows: string[][]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, i) =>
    cells.reduce((width, row) => Math.max(width, row[i]?.length ?? 0), 0),
  );
  const line = (row: string[]) => row.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}
