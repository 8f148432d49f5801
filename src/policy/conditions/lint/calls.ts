import { type CelFunc, type CelResult, type CelValue, isCelError, plan } from "@bufbuild/cel";
import { env } from "../cel/environment.js";
import { TIME_GETTERS, TIMESTAMP } from "../cel/time.js";
import { meter } from "../meter.js";
import { call, type Expr, ident, text } from "../tree.js";
import {
  anyOf,
  canBe,
  constantOf,
  type Domain,
  type Inferred,
  ofType,
  typeInWords,
} from "./inferred.js";

/** The longest key that is kept. With `cel.bind`, a key's length can double at each step. */
const LONGEST_KEY = 1000;

const CASE_DOMAINS = new Map<string, Domain>([
  ["lowerAscii", (value) => (/[A-Z]/.test(value) ? "it has no capitals" : undefined)],
  ["upperAscii", (value) => (/[a-z]/.test(value) ? "it has no small letters" : undefined)],
]);

/** A call of a function, a method or an operator, with what is known of its operands. */
export interface InferredCall {
  name: string;
  target?: Inferred;
  args: Inferred[];
}

/** What can be inferred of a call's result, or a warning if the call can only fail. */
export function resultOf(site: InferredCall): Inferred | string {
  const overloads = [...(env.funcs.find(site.name) ?? [])].filter((overload) =>
    fits(overload, site),
  );
  if (overloads.length === 0) {
    return whyNoOverload(site);
  }
  const exact = tryCall(site, []);
  const trial = exact === undefined ? tryCall(site, standInsFor(site)) : exact;
  if (isCelError(trial)) {
    return `${displayName(site.name)} always fails: ${trial.message}`;
  }
  const inferred = anyOf(overloads.map(({ result }) => ofType(result)));
  if (exact !== undefined && !isCelError(exact)) {
    return { ...inferred, ...constantOf(exact) };
  }
  const getter =
    site.target?.types?.join() === TIMESTAMP.name ? TIME_GETTERS.get(site.name) : undefined;
  const domain = CASE_DOMAINS.get(site.name);
  return {
    ...inferred,
    label: /^[a-z]/i.test(site.name) ? displayName(site.name) : undefined,
    key: keyOf(site),
    range: getter && { least: getter.least, most: getter.most },
    domain,
    whyNoMatch: domain && ((_, part) => domain(part)),
  };
}

const operandsOf = ({ target, args }: InferredCall) => (target ? [target, ...args] : args);

function fits(overload: CelFunc, site: InferredCall): boolean {
  const wanted = overload.target ? [overload.target, ...overload.arguments] : overload.arguments;
  const given = operandsOf(site);
  return (
    Boolean(overload.target) === Boolean(site.target) &&
    wanted.length === given.length &&
    given.every((operand, i) => canBe(operand, wanted[i]?.name ?? ""))
  );
}

/** A function's name as a warning shows it: `_+_` as `"+"`, and `size` as `size()`. */
const displayName = (name: string) =>
  /^[a-z]/i.test(name) ? `${name}()` : `"${name.replace(/[_@]/g, "")}"`;

function whyNoOverload(site: InferredCall): string {
  const operands = operandsOf(site);
  const hint = operands.some(({ isJson }) => isJson)
    ? "; in JSON a number is a double and a time is text, so convert with int() or timestamp()"
    : "";
  return (
    `${displayName(site.name)} always fails: ` +
    `it has no overload for (${operands.map(typeInWords).join(", ")})${hint}`
  );
}

function keyOf(site: InferredCall): string | undefined {
  const keys = operandsOf(site).map(({ key }) => key);
  const key = `${site.name}(${keys.join(",")})`;
  return keys.includes(undefined) || key.length > LONGEST_KEY ? undefined : key;
}

/**
 * Valid stand-ins for operands that come from the request. With them the call can be tried, which
 * shows whether a constant operand is bad.
 */
function standInsFor({ name }: InferredCall): (Expr | undefined)[] {
  if (name === "inCidr") {
    return [text("192.0.2.1"), text("192.0.2.0/24")];
  }
  return TIME_GETTERS.has(name) ? [call("timestamp", [text("2000-01-01T00:00:00Z")])] : [];
}

/**
 * Evaluates the call. Undefined if an operand is not a constant and has no stand-in, or if the
 * linter has done too much work.
 */
function tryCall(site: InferredCall, standIns: (Expr | undefined)[]): CelResult | undefined {
  const values: Record<string, CelValue> = {};
  const operands: Expr[] = [];
  for (const [i, { value }] of operandsOf(site).entries()) {
    const operand = value === undefined ? standIns[i] : ident(`operand${i}`);
    if (!operand) {
      return undefined;
    }
    operands.push(operand);
    values[`operand${i}`] = value ?? null;
  }
  const expr = site.target
    ? call(site.name, operands.slice(1), operands[0])
    : call(site.name, operands);
  const result = meter.over ? undefined : plan(env, call("@tick", [expr]))(values);
  return meter.over ? undefined : result;
}
