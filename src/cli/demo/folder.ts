import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

// The demo's tenant trusts an issuer that anyone can use, so its data and real data never share a folder.

export const isDemoFolder = (folder: string): boolean => existsSync(join(folder, "demo"));

export function claimDemoFolder(folder: string): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!isDemoFolder(folder) && readdirSync(folder).length > 0) {
    throw new Error(`${folder} holds data that is not the demo's. Use another --data-dir.`);
  }
  writeFileSync(join(folder, "demo"), "");
}
