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
  type Known,
  ofType,
  typeInWords,
} from "./inferred.js";

/** With `cel.bind`, a key can double at each step. */
const LONGEST_KEY = 1000;

const CASE_DOMAINS = new Map<string, Domain>([
  ["lowerAscii", (value) => (/[A-Z]/.test(value) ? "it has no capitals" : undefined)],
  ["upperAscii", (value) => (/[a-z]/.test(value) ? "it has no small letters" : undefined)],
]);

/** A call of a function, a method or an operator, with what is known of its operands. */
export interface KnownCall {
  name: string;
  target?: Known;
  args: Known[];
}

/** What a call gives, or why it can only fail. */
export function resultOf(made: KnownCall): Known | string {
  const overloads = [...(env.funcs.find(made.name) ?? [])].filter((overload) =>
    fits(overload, made),
  );
  if (overloads.length === 0) {
    return whyNoOverload(made);
  }
  const exact = attempt(made, []);
  const trial = exact === undefined ? attempt(made, standInsFor(made)) : exact;
  if (isCelError(trial)) {
    return `${signOf(made.name)} always fails: ${trial.message}`;
  }
  const known = anyOf(overloads.map(({ result }) => ofType(result)));
  if (exact !== undefined && !isCelError(exact)) {
    return { ...known, ...constantOf(exact) };
  }
  const getter =
    made.target?.types?.join() === TIMESTAMP.name ? TIME_GETTERS.get(made.name) : undefined;
  const label = /^[a-z]/i.test(made.name) ? signOf(made.name) : undefined;
  const range = getter && { least: getter.least, most: getter.most };
  const domain = CASE_DOMAINS.get(made.name);
  return {
    ...known,
    label,
    key: keyOf(made),
    range,
    domain,
    parts: domain && ((_, part) => domain(part)),
  };
}

const operandsOf = ({ target, args }: KnownCall) => (target ? [target, ...args] : args);

function fits(overload: CelFunc, made: KnownCall): boolean {
  const wanted = overload.target ? [overload.target, ...overload.arguments] : overload.arguments;
  const given = operandsOf(made);
  return (
    Boolean(overload.target) === Boolean(made.target) &&
    wanted.length === given.length &&
    given.every((operand, i) => canBe(operand, wanted[i]?.name ?? ""))
  );
}

/** `_+_` as `+`, and `size` as `size()`. */
const signOf = (name: string) =>
  /^[a-z]/i.test(name) ? `${name}()` : `"${name.replace(/[_@]/g, "")}"`;

function whyNoOverload(made: KnownCall): string {
  const operands = operandsOf(made);
  const hint = operands.some(({ isJson }) => isJson)
    ? "; in JSON a number is a double and a time is text, so convert with int() or timestamp()"
    : "";
  return `${signOf(made.name)} always fails: it has no overload for (${operands.map(typeInWords).join(", ")})${hint}`;
}

function keyOf(made: KnownCall): string | undefined {
  const keys = operandsOf(made).map(({ key }) => key);
  const key = `${made.name}(${keys.join(",")})`;
  return keys.includes(undefined) || key.length > LONGEST_KEY ? undefined : key;
}

/** Good values for the operands that come from the request, so that a bad constant beside them shows. */
function standInsFor({ name }: KnownCall): (Expr | undefined)[] {
  if (name === "inCidr") {
    return [text("192.0.2.1"), text("192.0.2.0/24")];
  }
  return TIME_GETTERS.has(name) ? [call("timestamp", [text("2000-01-01T00:00:00Z")])] : [];
}

/** Makes the call, when each operand is a constant or has a stand-in. */
function attempt(made: KnownCall, standIns: (Expr | undefined)[]): CelResult | undefined {
  const values: Record<string, CelValue> = {};
  const operands: Expr[] = [];
  for (const [i, { value }] of operandsOf(made).entries()) {
    const operand = value === undefined ? standIns[i] : ident(`operand${i}`);
    if (!operand) {
      return undefined;
    }
    operands.push(operand);
    values[`operand${i}`] = value ?? null;
  }
  const expr = made.target
    ? call(made.name, operands.slice(1), operands[0])
    : call(made.name, operands);
  const result = meter.over ? undefined : plan(env, call("@tick", [expr]))(values);
  return meter.over ? undefined : result;
}
