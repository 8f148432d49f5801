import { CST, Lexer } from "yaml";
import { invalidArgument } from "../platform/errors.js";
import type { OnFile } from "./references.js";
import { decodeText, readFileAs, unicodeFormOf } from "./text-file.js";

/** A comment in the first two lines that names the code page, as in `# encoding: windows-1252`. */
const DECLARATION = /^(?:.*\n)?[ \t]*#.*?coding[:=][ \t]*([\w-]+)/;

/** Reads YAML or JSON as any editor saves it. */
export function readYamlFile(path: string, onFile?: OnFile): string {
  onFile?.(path);
  return readFileAs(path, (bytes) =>
    unicodeFormOf(bytes) ? normalize(decodeText(bytes)) : fromCodePage(bytes),
  );
}

/**
 * Removes byte-order marks and the ^Z with which DOS ends a file, and makes every line end in LF.
 * The parser takes a lone CR for part of the line, so one comment would swallow the file.
 */
const normalize = (text: string) =>
  text
    .replace(/^\uFEFF+/, "")
    .replace(/\r+\n|\r/g, "\n")
    .replace(/\n\cZ$/, "\n");

/**
 * Decodes a file that is not Unicode. Unless it declares its code page, it is accepted only if
 * every byte that is not UTF-8 is in a comment.
 */
function fromCodePage(bytes: Buffer): string {
  const text = normalize(bytes.toString("utf8"));
  const declared = DECLARATION.exec(text)?.[1];
  if (declared && !/^utf-?8$/i.test(declared)) {
    return normalize(decodeText(bytes, declared.replace(/^latin-/i, "latin")));
  }

  let line = 1;
  let inScalar = false;
  for (const token of new Lexer().lex(text)) {
    const at = inScalar || !token.startsWith("#") ? token.indexOf("\uFFFD") : -1;
    line += (at < 0 ? token : token.slice(0, at)).split("\n").length - 1;
    if (at >= 0) {
      throw invalidArgument(
        `line ${line} is not UTF-8; save the file as UTF-8, ` +
          'or start a YAML file with its code page, as in "# encoding: windows-1252"',
      );
    }
    inScalar = token === CST.SCALAR;
  }
  return text;
}
