import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  visit,
} from "yaml";
import { messageOf } from "../platform/errors.js";
import { quote } from "../platform/text.js";
import { type Locate, type Path, refusedConfig } from "./problems.js";

/**
 * A parsed file. Every scalar is text until the schema says otherwise, so `007`, `1e3` and `no`
 * stay as they were typed.
 */
export type Tree = string | null | Tree[] | Map<Tree, Tree>;

const NO_BREAK_SPACE = "a no-break space stands where YAML needs a plain one; type it again";

const COMMON_MISTAKES: [RegExp, string][] = [
  [/^```/m, "remove the Markdown fence (```)"],
  [/^[ \t]*\/[/*]/m, 'a comment starts with "#", also in JSON'],
  [/^ *\t *[\w-]/m, "indent with spaces, not tabs"],
  [/(^ *-?|:)\u00a0/m, NO_BREAK_SPACE],
];

/** Parses YAML or JSON. `name` is what messages call the file. */
export function parseTree(text: string, name: string): { tree: Tree; locate: Locate } {
  const lines = new LineCounter();
  const at = (offset: number) => `${name}:${Math.max(1, lines.linePos(offset).line)}`;
  const document = parseDocument(text, {
    schema: "failsafe",
    customTags: ["null"],
    merge: true,
    lineCounter: lines,
    // Pretty errors would quote the file's lines, which may hold secrets.
    prettyErrors: false,
    // The parser's own check takes quadratic time, so `misreadings` finds repeated keys.
    uniqueKeys: false,
  });

  const errors = [...document.errors, ...document.warnings].map(
    ({ code, pos, message }) =>
      `${at(pos[0])}: ${code === "TAG_RESOLVE_FAILED" ? needsQuotes("!") : message}`,
  );
  if (errors.length > 0) {
    // The parser reports a common mistake as many errors, none of which names the cause.
    const mistakes = COMMON_MISTAKES.flatMap(([pattern, hint]) => {
      const found = pattern.exec(text);
      return found ? [`${at(found.index)}: ${hint}`] : [];
    });
    throw refusedConfig([...mistakes, ...errors]);
  }
  try {
    for (const [offset, problem] of misreadings(document)) {
      errors.push(`${at(offset)}: ${problem}`);
    }
    if (errors.length === 0) {
      return {
        tree: document.toJS({ mapAsMap: true, maxAliasCount: 10_000 }),
        locate: (path) => at(offsetOf(document, path)),
      };
    }
  } catch (error) {
    errors.push(`${name}: ${messageOf(error)}`);
  }
  throw refusedConfig(errors);
}

// The parser's own words would quote the value, which may be a secret.
const needsQuotes = (start: string) => `a value that starts with "${start}" must be in quotes`;

/** Finds what is valid to the parser, but would not be read as its author meant. */
function misreadings(document: Document): [offset: number, problem: string][] {
  const found: [number, string][] = [];
  const report = ({ range }: Node, problem: string) => found.push([range?.[0] ?? 0, problem]);
  const anchors = new Set<string | undefined>();
  visit(document, {
    Alias(_, alias) {
      if (!anchors.has(alias.source)) {
        report(alias, `${needsQuotes("*")}, or name an earlier anchor`);
      }
    },
    Value(_, node) {
      anchors.add(node.anchor);
      // YAML takes the "!" of `when: ! a` for a tag and drops it, which would reverse the
      // condition.
      if (node.tag === "!") {
        report(node, needsQuotes("!"));
      }
      if (isScalar(node) && node.type === "PLAIN" && /(^-?|:)\u00a0/.test(String(node.value))) {
        report(node, NO_BREAK_SPACE);
      }
      if (isMap(node)) {
        const seen = new Set<unknown>();
        for (const key of node.items.map((pair) => pair.key).filter(isScalar)) {
          if (seen.has(key.value)) {
            report(key, `the key ${quote(key.value)} is repeated`);
          }
          seen.add(key.value);
        }
      }
    },
  });
  return found;
}

const camelCase = (name: string) =>
  name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

/** The position of the deepest part of the path that the document has. */
function offsetOf(document: Document, path: Path): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const part of path) {
    if (isAlias(node)) {
      node = node.resolve(document);
    }
    let marker: unknown;
    if (isMap(node)) {
      const names = [part, camelCase(String(part))];
      const pair = node.items.find(
        ({ key }) => isScalar(key) && names.includes(key.value as string),
      );
      marker = pair?.key;
      node = pair?.value;
    } else if (isSeq(node)) {
      marker = node = node.items[part as number];
    }
    if (!isNode(marker)) {
      break;
    }
    offset = marker.range?.[0] ?? offset;
  }
  return offset;
}
