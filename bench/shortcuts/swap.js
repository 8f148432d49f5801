// Replaces modules of the build with those in `library/`, so that the product needs no switch.
// `node --import` loads this file, and it then registers itself as the process's resolve hook.
import { register } from "node:module";
import { isMainThread } from "node:worker_threads";

/** For each library way: the modules under `dist/src` that it replaces, and with what. */
const SWAPS = {
  protobuf: {
    "api/rpc/quick-authorize.js": "no-quick-codecs.js",
    "api/gateway/quick-check.js": "no-quick-codecs.js",
  },
  cel: { "policy/conditions/shortcut.js": "no-condition-shortcut.js" },
  map: {
    "identity/off-heap-store.js": "map-table.js",
    "identity/directory-entry.js": "unencoded-entries.js",
  },
};

const LIBRARY = new URL("library/", import.meta.url).href;
const BUILD = new URL("../../dist/src/", import.meta.url).href;
const chosen = new URL(import.meta.url).searchParams.get("way");

/** Node's flags for a process that takes a library way. With no way, it is the build as it is. */
export const flagsFor = (way) => (way ? ["--import", `${import.meta.url}?way=${way}`] : []);

/** The module loader's hook. A replacement can still import the module that it replaces. */
export async function resolve(specifier, context, nextResolve) {
  const resolved = await nextResolve(specifier, context);
  const replacement = SWAPS[chosen][resolved.url.replace(BUILD, "")];
  if (!replacement || context.parentURL.startsWith(LIBRARY)) {
    return resolved;
  }
  return nextResolve(LIBRARY + replacement, context);
}

if (chosen && isMainThread) {
  register(import.meta.url);
  // A module that had moved would not be replaced, and the build would be compared with itself.
  for (const [path, replacement] of Object.entries(SWAPS[chosen])) {
    if ((await import(BUILD + path)) !== (await import(LIBRARY + replacement))) {
      throw new Error(`${path} was not replaced.`);
    }
  }
}
