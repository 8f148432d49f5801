// Folders for the embedded database. Its first start takes seconds, so a run makes it once.
import { cpSync, existsSync, mkdtempSync, renameSync } from "node:fs";
import { join } from "node:path";
import { inject } from "vitest";
import { openEmbedded } from "../../src/store/embedded.js";

/** A new data folder, as a first start leaves it before the migrations. It goes with the run. */
export async function newEmbeddedFolder() {
  const scratch = inject("scratchFolder");
  const template = join(scratch, "embedded-template");
  if (!existsSync(template)) {
    const draft = mkdtempSync(`${template}-`);
    await (await openEmbedded(draft)).close();
    moveUnlessTaken(draft, template);
  }
  const folder = mkdtempSync(join(scratch, "embedded-"));
  cpSync(template, folder, { recursive: true });
  return folder;
}

/** Another worker may have made the template meanwhile, and either one will do. */
function moveUnlessTaken(from, to) {
  try {
    renameSync(from, to);
  } catch (error) {
    if (!existsSync(to)) {
      throw error;
    }
  }
}
