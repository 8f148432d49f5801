// Leaves the directory's entries as objects, so that a look-up has nothing to parse.
export * from "../../../dist/src/identity/directory-entry.js";

export const encodeEntry = (entry) => entry;
export const decodeEntry = (entry) => entry;
