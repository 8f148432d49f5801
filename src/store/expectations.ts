import { conflict } from "../platform/errors.js";
import type { TenantWrite } from "./store.js";

// Checks of `expected_revision` for writes outside the configuration. Each looks only at the data
// that its write changes, so a sync or a revocation in between is no conflict.

const stale = (what: string, expected: bigint) =>
  conflict(`${what} changed since expected_revision ${expected}. Read it again.`);

/** Throws a conflict if the clients or the configuration may have changed since `expected`. */
export async function expectSameClients(
  { db, tenant, baseRevision }: TenantWrite,
  expected: bigint | undefined,
): Promise<void> {
  if (expected === undefined) {
    return;
  }
  if (expected > baseRevision) {
    throw stale("The tenant has", expected);
  }
  const since = await db
    .selectFrom("changes")
    .select("kinds")
    .where("tenant", "=", tenant)
    .where("revision", ">", Number(expected))
    .execute();
  // A change whose record was pruned may have been to anything.
  const pruned = since.length < baseRevision - Number(expected);
  if (pruned || since.some(({ kinds }) => kinds.includes("clients") || kinds.includes("config"))) {
    throw stale("The clients or the configuration have", expected);
  }
}

/** Throws a conflict if the subject's link to an external id has changed since `expected`. */
export async function expectSameLink(
  { db, tenant, baseRevision }: TenantWrite,
  realm: string,
  subject: string,
  expected: bigint | undefined,
): Promise<void> {
  if (expected === undefined) {
    return;
  }
  const link = await db
    .selectFrom("external_ids")
    .select("revision")
    .where("tenant", "=", tenant)
    .where("realm", "=", realm)
    .where("subject", "=", subject)
    .executeTakeFirst();
  if (expected > baseRevision || (link?.revision ?? 0) > expected) {
    throw stale("The subject's link has", expected);
  }
}
