import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll } from "vitest";

/**
 * A scratch folder for a test file. `file(name, content)` writes there, an object as JSON, and
 * gives the path.
 */
export function useFolder() {
  const folder = mkdtempSync(join(tmpdir(), "verdict-"));
  afterAll(() => rmSync(folder, { recursive: true }));
  return (name, content) => {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    if (content !== undefined) {
      writeFileSync(path, content.constructor === Object ? JSON.stringify(content) : content);
    }
    return path;
  };
}
