import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { invalidArgument } from "../../platform/errors.js";

// The demo's tenant trusts an issuer that anyone can use, so its data and real data never share a
// folder.

/** Whether the demo has marked this data folder as its own. */
export const isDemoFolder = (folder: string): boolean => existsSync(join(folder, "demo"));

/** Marks a new or empty folder as the demo's. It throws if the folder holds other data. */
export function claimDemoFolder(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!isDemoFolder(folder) && readdirSync(folder).length > 0) {
    throw invalidArgument(`${folder} holds data that is not the demo's. Use another --data-dir.`);
  }
  writeFileSync(join(folder, "demo"), "");
}
