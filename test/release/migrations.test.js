import { expect, test } from "vitest";
import { MIGRATIONS } from "../../src/store/migrate.js";
import { migrationDigests, pinnedReleases } from "./fixture.js";

test.each(pinnedReleases())(
  "the migrations of version $version are unchanged, and come first",
  ({ migrations }) => {
    const released = Object.entries(migrations);
    const current = Object.entries(migrationDigests(MIGRATIONS));
    expect(current.slice(0, released.length)).toEqual(released);
  },
);
