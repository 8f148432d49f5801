import { readdirSync, readFileSync } from "node:fs";
import { extname } from "node:path";
import { Hono } from "hono";
import { permissionDenied, unauthenticated } from "../../platform/errors.js";
import type { Core } from "../core.js";
import { requestInfoOf } from "../guard.js";
import type { HttpEnv } from "../http.js";
import { type ConsoleCookies, isFromConsole } from "./cookies.js";
import { PROVIDER_FORMS } from "./provider-forms.js";

const PAGES = new URL("web/", import.meta.url);

const TYPES: Record<string, string> = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".json": "application/json",
  ".svg": "image/svg+xml",
};

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
    "require-trusted-types-for 'script'; trusted-types 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

function readPages() {
  const names = readdirSync(PAGES).filter((name) => TYPES[extname(name)]);
  return new Map([
    ...names.map((name) => [name, readFileSync(new URL(name, PAGES), "utf8")] as const),
    ["provider-forms.json", JSON.stringify(PROVIDER_FORMS)],
  ]);
}

/** The console's files, and signing in and out. All else that it does is the admin API. */
export function consoleRoutes({ guard }: Core, cookies: ConsoleCookies): Hono<HttpEnv> {
  const app = new Hono<HttpEnv>();
  let pages: Map<string, string> | undefined;

  app.on(["POST", "DELETE"], "/console/session", async (c) => {
    const headers = c.req.header();
    if (!isFromConsole(headers)) {
      throw permissionDenied("Only the console's own page can sign in or out.");
    }
    if (c.req.method === "DELETE") {
      return c.body(null, 204, { ...HEADERS, "set-cookie": cookies.end(headers) });
    }
    const requestInfo = requestInfoOf(headers);
    // Or a cookie could renew itself for ever.
    if (!requestInfo.digest) {
      throw unauthenticated("Enter an admin key.");
    }
    const { digest } = await guard.authenticateCaller(requestInfo, "admin");
    return c.body(null, 204, { ...HEADERS, "set-cookie": cookies.start(digest, headers) });
  });

  app.on("GET", ["/console", "/console/", "/console/:file"], (c) => {
    const name = c.req.param("file") ?? "index.html";
    pages ??= readPages();
    const text = pages.get(name);
    if (text === undefined) {
      return c.notFound();
    }
    return c.body(text, 200, {
      ...HEADERS,
      "content-type": `${TYPES[extname(name)]}; charset=utf-8`,
    });
  });
  return app;
}
