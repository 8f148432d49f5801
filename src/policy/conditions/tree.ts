// Types and helpers for the syntax tree of a CEL expression.
import type { parse } from "@bufbuild/cel";
import { invalidArgument } from "../../platform/errors.js";

/** A node of a parsed condition. */
export type Expr = ReturnType<typeof parse>["expr"];

type Kind = Expr["exprKind"];
/** A call of a function, a method or an operator. Operators have names such as `_==_`. */
export type Call = Extract<Kind, { case: "callExpr" }>["value"];
/** `a.b`, or `has(a.b)` when `testOnly` is set. */
export type Select = Extract<Kind, { case: "selectExpr" }>["value"];
/** A map literal or a message literal. */
export type Struct = Extract<Kind, { case: "structExpr" }>["value"];
/** A comprehension: what the parser makes of macros such as `all`, `exists` and `map`. */
export type Loop = Extract<Kind, { case: "comprehensionExpr" }>["value"];
/** A literal's type and value. */
export type Constant = Extract<Kind, { case: "constExpr" }>["value"]["constantKind"];

/** A new node. Its id is 0, since nothing maps a rewritten node back to the source. */
export const node = (exprKind: Kind): Expr => ({ $typeName: "cel.expr.Expr", id: 0n, exprKind });

/** A node for a literal of any type. */
export const constant = (constantKind: Constant): Expr =>
  node({ case: "constExpr", value: { $typeName: "cel.expr.Constant", constantKind } });

/** A node for a string literal. */
export const text = (value: string): Expr => constant({ case: "stringValue", value });

/** A node that reads a variable. */
export const ident = (name: string): Expr =>
  node({ case: "identExpr", value: { $typeName: "cel.expr.Expr.Ident", name } });

/** A node that calls a function, or a method of `target`. */
export const call = (name: string, args: Expr[], target?: Expr): Expr =>
  node({
    case: "callExpr",
    value: { $typeName: "cel.expr.Expr.Call", function: name, args, target },
  });

/** A node for a list literal. */
export const list = (elements: Expr[]): Expr =>
  node({
    case: "listExpr",
    value: { $typeName: "cel.expr.Expr.CreateList", elements, optionalIndices: [] },
  });

/** The name, when the node is a bare name. Otherwise empty. */
export const nameOf = (expr?: Expr): string =>
  expr?.exprKind.case === "identExpr" ? expr.exprKind.value.name : "";

/** The text, when the node is a string literal. */
export function textOf(expr?: Expr): string | undefined {
  const literal =
    expr?.exprKind.case === "constExpr" ? expr.exprKind.value.constantKind : undefined;
  return literal?.case === "stringValue" ? literal.value : undefined;
}

/** `a.b.c`, when the node is a chain of names. Otherwise empty. */
export function dottedNameOf(expr?: Expr): string {
  if (expr?.exprKind.case !== "selectExpr" || expr.exprKind.value.testOnly) {
    return nameOf(expr);
  }
  const owner = dottedNameOf(expr.exprKind.value.operand);
  return owner && `${owner}.${expr.exprKind.value.field}`;
}

/**
 * The keys and values of a map or message literal. A message's keys are field names, and are left
 * out.
 */
export function partsOf({ entries }: Struct): { keys: Expr[]; values: Expr[] } {
  return {
    keys: entries.flatMap(({ keyKind }) => (keyKind.case === "mapKey" ? [keyKind.value] : [])),
    values: entries.flatMap(({ value }) => value ?? []),
  };
}

/** The parts of `cel.bind(name, value, body)`, when the call is that. */
export function bindingOf({ target, function: method, args }: Call) {
  if (nameOf(target) !== "cel" || method !== "bind") {
    return undefined;
  }
  const [variable, value, body] = args;
  const name = nameOf(variable);
  if (!name || !value || !body || args.length > 3) {
    throw invalidArgument("cel.bind takes a name, its value, and the expression that uses it");
  }
  return { name, value, body };
}
