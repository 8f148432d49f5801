import { LIMITS } from "../../platform/limits.js";
import { quote } from "../../platform/text.js";
import { type HttpContext, readText } from "../http.js";
import { invalidRequest } from "./errors.js";

const REPEATABLE = ["audience", "resource"];

/** A request's parameters. One with no value counts as absent, as RFC 6749 has it. */
export class Form {
  private constructor(private readonly parameters: URLSearchParams) {}

  static async read(c: HttpContext): Promise<Form> {
    const text = await readText(c, LIMITS.decisionRequestBytes);
    if (
      text !== "" &&
      !/^application\/x-www-form-urlencoded\s*(;|$)/i.test(c.req.header("content-type") ?? "")
    ) {
      throw invalidRequest("Content-Type must be application/x-www-form-urlencoded.");
    }
    const parameters = new URLSearchParams(text);
    const seen = new Set<string>();
    for (const name of parameters.keys()) {
      if (seen.has(name) && !REPEATABLE.includes(name)) {
        throw invalidRequest(`The parameter ${quote(name)} is repeated.`);
      }
      seen.add(name);
    }
    return new Form(parameters);
  }

  get(name: string): string {
    return this.parameters.get(name) ?? "";
  }

  all(name: string): string[] {
    return this.parameters.getAll(name).filter(Boolean);
  }

  require(name: string, reason?: string): string {
    if (this.get(name) === "") {
      throw invalidRequest(`${name} is required.`, reason);
    }
    return this.get(name);
  }
}
