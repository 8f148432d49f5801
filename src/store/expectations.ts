import { conflict } from "../platform/errors.js";
import type { TenantWrite } from "./store.js";

// `expected_revision` outside the configuration. Each looks only at its own part, so a sync or a revocation is no conflict.

const stale = (what: string, expected: bigint) =>
  conflict(`${what} changed since expected_revision ${expected}. Read it again.`);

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
