import { Readable } from "node:stream";
import type { JsonValue } from "@bufbuild/protobuf";
import { CsvError, parse } from "csv-parse";
import { ensure } from "../../../platform/collections.js";
import { invalidArgument, messageOf } from "../../../platform/errors.js";
import { isJsonObject } from "../../../platform/json.js";
import { hasRepeatedKey } from "../../../platform/repeated-keys.js";
import type { SentEntry } from "../entry.js";
import { type Column, fieldOf, readHeadings, readRecord } from "./record.js";

const DELIMITERS = [",", ";", "\t", "|"];
/** How many lines at the top of a CSV file are searched for the heading row. */
const TITLE_LINES = 20;
const LINE_END = /\r\n|\r|\n/;

/** An entry, and its place in the file. */
export interface ReadEntry {
  entry: SentEntry;
  /** The place to name in a message, such as `line 7`. */
  where: string;
  /** How much of the file has been read, from 0 to 1. */
  progress: number;
}

/** How to read a file, and whom to tell about its columns. */
export interface FileOptions {
  /** What separates the groups, roles or tags in one cell. By default `;`, `|` or a line break. */
  listSeparator?: string;
  /** Told once of each heading that is kept as an attribute. */
  onAttribute?(name: string): void;
}

/** Runs `work`, and puts the place in the file before the message of any error. */
function withLocation<T>(where: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw invalidArgument(`${where}: ${messageOf(error)}.`, error);
  }
}

function columnsOf(headings: string[], options: FileOptions): Column[] {
  const columns = readHeadings(headings);
  for (const column of columns) {
    if (column && "attribute" in column) {
      options.onAttribute?.(column.attribute);
    }
  }
  return columns;
}

/**
 * Reads the entries of a CSV, JSON or JSON Lines file, whose format is told from its content. It
 * throws at the first line that is wrong or ambiguous.
 */
export function readEntries(
  text: string,
  options: FileOptions = {},
): AsyncIterable<ReadEntry> | Iterable<ReadEntry> {
  if (!/\S/.test(text)) {
    throw invalidArgument("the file is empty.");
  }
  return /^\s*(\{|\[\s*[{\]])/.test(text) ? readJson(text, options) : readCsv(text, options);
}

function* readJson(text: string, options: FileOptions): Generator<ReadEntry> {
  const items = jsonItems(text);
  const layouts = new Map<string, Column[]>();
  for (const [i, [where, read]] of items.entries()) {
    const entry = withLocation(where, () => {
      const item = read();
      if (!isJsonObject(item)) {
        throw invalidArgument("an entry must be an object");
      }
      const keys = Object.keys(item);
      return readRecord(
        ensure(layouts, JSON.stringify(keys), () => columnsOf(keys, options)),
        Object.values(item),
        options.listSeparator,
      );
    });
    yield { entry, where, progress: (i + 1) / items.length };
  }
}

/** The place of each item in a JSON or JSON Lines file, and a function that reads the item. */
function jsonItems(text: string): [string, () => JsonValue][] {
  let whole: JsonValue;
  try {
    whole = JSON.parse(text);
  } catch (error) {
    const lines = text
      .split(LINE_END)
      .map((line, i) => [`line ${i + 1}`, line.trim()] as const)
      .filter(([, line]) => line !== "");
    if (!/^\{.*\}$/.test(lines[0]?.[1] ?? "")) {
      throw invalidArgument(
        `the file is not valid JSON: ${messageOf(error).replace(/\s+/g, " ")}.`,
        error,
      );
    }
    return lines.map(([where, line]) => [where, () => withoutRepeats(line, JSON.parse(line))]);
  }
  withLocation("the file", () => withoutRepeats(text, whole));
  const list = isJsonObject(whole) && Array.isArray(whole.entries) ? whole.entries : whole;
  if (isJsonObject(list) && !Object.keys(list).some((key) => fieldOf(key) === "external_id")) {
    throw invalidArgument(
      'the file is one object with no external_id. Give a list, or put the list under "entries".',
    );
  }
  return (Array.isArray(list) ? list : [list]).map((item, i) => [`entry ${i + 1}`, () => item]);
}

/**
 * Refuses a repeated key. `JSON.parse` keeps only the last, so `"disabled": true` could be lost.
 */
function withoutRepeats(text: string, parsed: JsonValue): JsonValue {
  if (hasRepeatedKey(text, parsed)) {
    throw invalidArgument("an object has the same key twice");
  }
  return parsed;
}

/**
 * Finds the heading row, which is the first with an id column, and the delimiter. What is above it
 * is a title, or Excel's `sep=` line.
 */
function findHeadings(text: string): { line: number; delimiter: string } {
  for (const [i, row] of text.slice(0, 65_536).split(LINE_END, TITLE_LINES).entries()) {
    const delimiter = DELIMITERS.find((each) =>
      row.split(each).some((cell) => fieldOf(cell) === "external_id"),
    );
    if (delimiter) {
      return { line: i + 1, delimiter };
    }
  }
  const json = text
    .split(LINE_END, TITLE_LINES)
    .findIndex((row) => /^\s*(\{|\[\s*(\{|$))/.test(row));
  if (json > 0) {
    throw invalidArgument(`JSON starts on line ${json + 1}. Remove the text around it.`);
  }
  throw invalidArgument(
    `none of the first ${TITLE_LINES} lines is a heading row with an external_id column.`,
  );
}

/**
 * Whether a cell has a quote that was left open, and so ran on over other rows to the next quote.
 * The parser finds text after that quote, and returns the cell with its opening quote still on.
 */
const hasSwallowedRows = (cell: string) => cell.startsWith('"') && cell.includes("\n");

async function* readCsv(text: string, options: FileOptions): AsyncGenerator<ReadEntry> {
  const { line, delimiter } = findHeadings(text);
  const bytes = Buffer.from(
    text
      .split(LINE_END)
      .slice(line - 1)
      .join("\n"),
  );
  const pieces = Array.from({ length: Math.ceil(bytes.length / 65_536) }, (_, i) =>
    bytes.subarray(i * 65_536, (i + 1) * 65_536),
  );
  const rows = Readable.from(pieces).pipe(
    parse({
      delimiter,
      info: true,
      relax_column_count: true,
      relax_quotes: true,
      trim: delimiter !== "\t",
    }),
  );
  let columns: Column[] | undefined;
  let headings = "";
  try {
    for await (const { record, info } of rows as AsyncIterable<{
      record: string[];
      info: { lines: number; bytes: number };
    }>) {
      const where = `line ${info.lines + line - 1}`;
      // Exports that were joined together repeat their headings.
      if (record.every((cell) => cell.trim() === "") || record.join("\n") === headings) {
        continue;
      }
      if (!columns) {
        columns = withLocation(where, () => columnsOf(record, options));
        headings = record.join("\n");
        continue;
      }
      const known = columns;
      const entry = withLocation(where, () => {
        if (record.some(hasSwallowedRows)) {
          throw invalidArgument("a quoted value that starts on an earlier line is not closed");
        }
        // A file that was cut short would otherwise lose its last person's `disabled`.
        if (known.slice(record.length).some(Boolean)) {
          throw invalidArgument(
            `the row has values for only ${record.length} of ${known.length} headings`,
          );
        }
        return readRecord(known, record, options.listSeparator);
      });
      yield { entry, where, progress: info.bytes / bytes.length };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) {
      throw error;
    }
    throw invalidArgument(
      `near line ${Number(error.lines) + line - 1}: ` +
        "a quoted value is not closed, or has text after it.",
      error,
    );
  }
}
