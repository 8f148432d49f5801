// A SCIM client, and a tenant of its own for each test.
import { expect } from "vitest";
import { keyOf } from "../../support/clients.js";
import { signer, useTenants } from "../../support/tenants.js";

export const CORE = "urn:ietf:params:scim:schemas:core:2.0";
export const MESSAGES = "urn:ietf:params:scim:api:messages:2.0";
export const ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

export const op = (name, path, value) => ({ op: name, path, value });
export const refs = (...ids) => ids.map((value) => ({ value }));

export function scimClient(url, tenant, key = keyOf(tenant)) {
  async function send(method, path, body, type = "application/scim+json") {
    const response = await fetch(`${url}/t/${tenant}/scim/v2${path}`, {
      method,
      headers: { authorization: `Bearer ${key}`, "content-type": type },
      body: typeof body === "string" ? body : JSON.stringify(body),
    });
    const text = await response.text();
    return { status: response.status, headers: response.headers, body: text && JSON.parse(text) };
  }
  async function expecting(status, ...request) {
    const reply = await send(...request);
    expect(reply.status, JSON.stringify(reply.body)).toBe(status);
    return reply.body;
  }
  const patchOf = (Operations) => ({ schemas: [`${MESSAGES}:PatchOp`], Operations });
  const get = (path, query) =>
    expecting(200, "GET", query ? `${path}?${new URLSearchParams(query)}` : path);
  const create = async (type, body) => {
    const { id } = await expecting(201, "POST", `/${type}s`, {
      schemas: [`${CORE}:${type}`],
      ...body,
    });
    return { id, path: `/${type}s/${id}` };
  };
  return {
    send,
    get,
    user: (userName, more) => create("User", { userName, ...more }),
    group: (displayName, ids = [], more) =>
      create("Group", { displayName, members: refs(...ids), ...more }),
    put: (path, body) => expecting(200, "PUT", path, body),
    patch: (path, ...all) =>
      expecting(path.startsWith("/Groups") ? 204 : 200, "PATCH", path, patchOf(all)),
    tryPatch: (path, ...all) => send("PATCH", path, patchOf(all)),
    delete: (path) => expecting(204, "DELETE", path),
    find: async (path, filter) => (await get(path, { filter })).Resources.map(({ id }) => id),
    members: async ({ path }) => (await get(path)).members.map(({ value }) => value).sort(),
  };
}

export function useScim() {
  const newTenant = useTenants();
  return async (...settings) => {
    const tenant = await newTenant(...settings);
    /** Asks whether the person may read cases, each time with the same token. */
    async function live(sub, groups = ["case-reviewers"]) {
      const token = await signer.sign({ sub, groups });
      return async () => {
        const { allowed, reason } = await tenant.authorize(token, "cases:read");
        return allowed ? "allowed" : reason;
      };
    }
    return { ...tenant, ...scimClient(tenant.server.url, tenant.id), live };
  };
}

export const DISABLED = "principal_disabled";
export const NO_ROLE = "no_grant";
