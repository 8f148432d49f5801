import { lookup } from "node:dns";
import { request as httpRequest, type IncomingHttpHeaders } from "node:http";
import { request as httpsRequest } from "node:https";
import type { LookupFunction } from "node:net";
import type { JsonObject } from "@bufbuild/protobuf";
import { isLinkLocal, urlProblem } from "../platform/addresses.js";
import { messageOf, upstreamFailure } from "../platform/errors.js";
import { jsonProblem, parseJsonObject } from "../platform/json.js";
import { LIMITS } from "../platform/limits.js";
import { quote } from "../platform/text.js";

/** The settings that say which servers may be called. A provider's configuration has them. */
interface OutboundOptions {
  allowHttp: boolean;
  /** PEM certificates to trust in place of the system's. */
  ca?: string;
}

/** A request to send. With a body it is a POST, of a form or else of JSON. */
export interface Outgoing {
  headers?: Record<string, string>;
  body?: string | URLSearchParams;
  signal?: AbortSignal;
}

/** A whole HTTP response, with the URL that was asked. */
export interface Reply {
  url: string;
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

/**
 * A DNS lookup that refuses link-local addresses. It checks the addresses that the socket will
 * really use, so a name cannot resolve one way for the check and another for the connection.
 */
export const guardedLookup: LookupFunction = (hostname, options, callback) => {
  lookup(hostname, options, (error, found, family) => {
    if (error) {
      return callback(error, found, family);
    }
    const addresses = Array.isArray(found) ? found.map((each) => each.address) : [found];
    const refused = addresses.some(isLinkLocal)
      ? upstreamFailure(`${hostname} resolves to a link-local address`)
      : null;
    callback(refused, found, family);
  });
};

/**
 * Sends one request to a provider, within the limits on time and size. A redirect is not followed,
 * because nobody configured its target.
 */
export async function send(
  url: string,
  options: OutboundOptions,
  { headers, body, signal }: Outgoing = {},
): Promise<Reply> {
  const problem = urlProblem(url, options.allowHttp);
  if (problem) {
    throw upstreamFailure(`${quote(url)} ${problem}`);
  }
  const target = new URL(url);
  return new Promise((resolve, reject) => {
    const fail = (why: string, cause?: unknown) => {
      reject(upstreamFailure(`${withoutQuery(url)}: ${why}`, cause));
      request.destroy();
    };
    const request = (target.protocol === "https:" ? httpsRequest : httpRequest)(target, {
      method: body === undefined ? "GET" : "POST",
      headers: {
        accept: "application/json",
        "user-agent": "verdict",
        ...(body !== undefined && {
          "content-type":
            typeof body === "string" ? "application/json" : "application/x-www-form-urlencoded",
        }),
        ...headers,
      },
      ca: options.ca || undefined,
      lookup: guardedLookup,
      signal,
    });
    const timer = setTimeout(
      fail,
      LIMITS.providerReplyMs,
      "no full reply within the limit of 5 seconds",
    );
    request.on("close", () => clearTimeout(timer));
    request.on("error", (error) => fail(messageOf(error), error));
    request.on("response", (response) => {
      const parts: Buffer[] = [];
      let size = 0;
      response.on("error", (error) => fail(messageOf(error), error));
      response.on("data", (part: Buffer) => {
        size += part.length;
        if (size > LIMITS.providerReplyBytes) {
          fail("the reply is larger than the limit of 1 MiB");
        } else {
          parts.push(part);
        }
      });
      response.on("end", () => {
        const text = new TextDecoder().decode(Buffer.concat(parts));
        resolve({ url, status: response.statusCode ?? 0, headers: response.headers, body: text });
      });
    });
    request.end(body?.toString());
  });
}

/** The reply's body. It throws unless the reply is a 200 with a JSON object. */
export function jsonOf({ url, status, body }: Reply): JsonObject {
  if (status !== 200) {
    const hint =
      status >= 300 && status < 400
        ? "; redirects are not followed, so configure the final URL"
        : "";
    throw upstreamFailure(`${withoutQuery(url)} answered HTTP ${status}${hint}`);
  }
  const json = parseJsonObject(body);
  if (!json || jsonProblem(json)) {
    throw upstreamFailure(`${withoutQuery(url)} did not answer with a JSON object`);
  }
  return json;
}

const withoutQuery = (url: string) => url.replace(/[?#].*$/s, "");
