import type { Context } from "hono";
import { invalidArgument, isPublic, VerdictError } from "../platform/errors.js";
import type { Permission } from "../tenants/client-keys.js";
import type { Tenant } from "../tenants/replica.js";
import type { Core } from "./core.js";
import { requireRoomForJson } from "./decoded-size.js";
import { REQUEST_TOO_LARGE } from "./failures.js";
import { type Call, requestInfoOf } from "./guard.js";
import { MemoryReservation, noRoom } from "./memory-reservation.js";

/** What Hono keeps for each request. */
export interface HttpEnv {
  Variables: { requestId: string };
}

/** One HTTP request, as a route's handler gets it. */
export type HttpContext = Context<HttpEnv>;

/** Authenticates the caller of a route under `/t/:tenant`. Call it before reading the body. */
export async function authenticateHttpCaller(
  { guard }: Core,
  c: HttpContext,
  permission: Permission,
): Promise<[Call, Tenant]> {
  const call = await guard.authenticateCaller(
    { ...requestInfoOf(c.req.header()), requestId: c.var.requestId },
    permission,
  );
  return [
    call,
    await guard.tenant(
      call,
      { tenant: c.req.param("tenant") ?? "", minRevision: minRevisionOf(c) },
      permission,
    ),
  ];
}

/** The `min_revision` query parameter, or 0. */
export function minRevisionOf(c: HttpContext): bigint {
  const text = c.req.query("min_revision") ?? "0";
  if (!/^\d{1,15}$/.test(text)) {
    throw invalidArgument("min_revision must be a whole number.");
  }
  return BigInt(text);
}

/** The tenant of a route under `/t/:tenant` that needs no key. */
export const tenantOf = async ({ replica }: Core, c: HttpContext): Promise<Tenant> =>
  replica.tenant(c.req.param("tenant") ?? "");

/** Reads a request's body as UTF-8, and refuses one of more than `limit` bytes. */
export async function readText(c: HttpContext, limit: number): Promise<string> {
  const tooLarge = () =>
    new VerdictError(
      "resource_exhausted",
      `The request is larger than the limit of ${limit / 1024 / 1024} MiB.`,
      { reason: REQUEST_TOO_LARGE },
    );
  if (Number(c.req.header("content-length")) > limit) {
    throw tooLarge();
  }
  const parts: Uint8Array[] = [];
  let size = 0;
  const reservation = new MemoryReservation();
  try {
    for await (const part of c.req.raw.body?.values({ preventCancel: true }) ?? []) {
      size += part.length;
      if (size > limit) {
        throw tooLarge();
      }
      if (!reservation.growTo(size)) {
        throw noRoom();
      }
      parts.push(part);
    }
  } catch (error) {
    throw isPublic(error) ? error : invalidArgument("The request broke off.", error);
  } finally {
    reservation.release();
  }
  const bytes = Buffer.concat(parts);
  requireRoomForJson(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw invalidArgument("The request is not UTF-8.");
  }
}
