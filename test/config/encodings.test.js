import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.js";
import { useFolder } from "../support/folder.js";

const file = useFolder();
const config = (subject) =>
  `tenants:\n  a: # Büro\n    assignments:\n      - subject: ${subject}\n`;
const subjectIn = (bytes) =>
  loadConfig(file("a.yaml", bytes)).config.tenants.a.assignments[0].subject;
const latin1 = (text) => Buffer.from(text, "latin1");
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (each) => each.codePointAt(0)).buffer);

test.each([
  ["lone CRs", `# a\n${config("zoë")}`.replaceAll("\n", "\r")],
  ["two marks", `\uFEFF\uFEFF${config("zoë")}`],
  ["a final ^Z", `${config("zoë")}\x1a`],
  ["UTF-32", utf32(`\uFEFF${config("zoë")}`)],
  ["big-endian UTF-32", utf32(config("zoë")).swap32()],
  ["a declared code page", latin1(`# editor\r\n# encoding: windows-1252\r\n${config("zoë")}`)],
  ["a declaration that outlived its code page", `# encoding: windows-1252\n${config("zoë")}`],
])("a file with %s loads", (_, bytes) => expect(subjectIn(bytes)).toBe("zoë"));

test("a code page in comments alone loads", () =>
  expect(subjectIn(latin1(config("zoe # zoë")))).toBe("zoe"));

test.each([
  ["zoë", 4],
  ['"a #ë"', 4],
  ["a#ë", 4],
  ["|\n          # ë", 5],
])("a code page in the value %j stops, with the line and the cure", (value, line) => {
  expect(() => subjectIn(latin1(config(value)))).toThrow(
    new RegExp(`line ${line} is not UTF-8.*# encoding:`),
  );
});

test.each([
  [`\`\`\`yaml\n${config("a")}\`\`\``, /a\.yaml:1: remove the Markdown fence/],
  [config("a").replace("subject: ", "subject:\u00a0"), /a\.yaml:4: a no-break space/],
  [config("a").replaceAll("  ", "\t"), /a\.yaml:2: indent with spaces/],
  ['// Ours\n{\n"tenants": {}\n}', /a\.yaml:1: a comment starts with "#"/],
])("a slip from pasting is named: %#", (text, message) =>
  expect(() => subjectIn(text)).toThrow(message),
);
