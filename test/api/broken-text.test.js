import { expect, test } from "vitest";
import { keyOf } from "../support/clients.js";
import { framed, send } from "../support/raw-http.js";
import { useTenants } from "../support/tenants.js";

const newTenant = useTenants();
const latin1 = (value) => Buffer.from(JSON.stringify(value), "latin1");

async function call(method, type, body) {
  const { id, server, api } = await newTenant();
  const headers = { "content-type": type, authorization: `Bearer ${keyOf(id)}` };
  const reply = await send(server.url, {
    path: `/verdict.v1.AuthService/${method}`,
    headers,
    body,
  });
  return { said: `${reply.body}`, entries: (await api.listDirectoryEntries({})).entries };
}

// The second type is one that the fast lane leaves to Connect.
test.each(["application/json", "application/json;charset=UTF-8"])(
  "in %s, a subject that is not UTF-8 is refused",
  async (type) => {
    const body = latin1({ credential: { subject: { id: "ren\xe9" } }, action: "cases:read" });
    expect(JSON.parse((await call("Authorize", type, body)).said).code).toBe("invalid_argument");
  },
);

test("so is a directory entry, whole or streamed", async () => {
  const entries = [{ externalId: "ren\xe9" }];
  for (const reply of [
    await call("DirectorySync", "application/json", latin1({ entries })),
    await call(
      "StreamDirectorySync",
      "application/connect+json",
      framed(latin1({ sync: {}, entries, last: true })),
    ),
  ]) {
    expect(reply).toEqual({ said: expect.stringContaining("invalid_argument"), entries: [] });
  }
});
