// A folder as one Brotli file: a line of JSON that lists the entries, and then the files' bytes in
// that order.
// Node has no tar, and Brotli's long window finds what PostgreSQL's template databases have in
// common.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync, brotliDecompressSync, constants } from "node:zlib";

const TIGHT = {
  params: { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 },
};

export function packFolder(folder) {
  const entries = [];
  const contents = [];
  for (const path of readdirSync(folder, { recursive: true }).sort()) {
    if (statSync(join(folder, path)).isDirectory()) {
      entries.push({ path });
    } else {
      const bytes = readFileSync(join(folder, path));
      entries.push({ path, size: bytes.length });
      contents.push(bytes);
    }
  }
  const index = Buffer.from(`${JSON.stringify(entries)}\n`);
  return brotliCompressSync(Buffer.concat([index, ...contents]), TIGHT);
}

export function unpackFolder(archive, folder) {
  const bytes = brotliDecompressSync(archive);
  let at = bytes.indexOf("\n") + 1;
  for (const { path, size } of JSON.parse(bytes.subarray(0, at))) {
    if (size === undefined) {
      mkdirSync(join(folder, path), { recursive: true, mode: 0o700 });
    } else {
      writeFileSync(join(folder, path), bytes.subarray(at, at + size));
      at += size;
    }
  }
}
