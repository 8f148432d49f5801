import { internal } from "../../../platform/errors.js";
import { NAME_FIELDS, type NameField, packFields } from "../names.js";
import {
  bindingOf,
  type Call,
  type Constant,
  call,
  constant,
  type Expr,
  ident,
  type Loop,
  list,
  nameOf,
  node,
  partsOf,
  type Select,
  type Struct,
  text,
  textOf,
} from "../tree.js";
import { COMPARISONS, withNames } from "./comparisons.js";
import { resolveCall } from "./environment.js";
import { fitsInt, fitsUint } from "./numbers.js";

/** A rewritten node, and the name fields of `principal` that its value may be or contain. */
interface Rewritten {
  expr: Expr;
  names: readonly NameField[];
  /** The value is the principal itself, so a field of it is that field alone. */
  isPrincipal?: boolean;
}

/** What each variable in scope stands for. */
type Scope = ReadonlyMap<string, Rewritten>;

/** The functions whose result is, or holds, their operands unchanged. */
const PASS_THROUGH = ["string", "_+_", "reverse"];

/** The variable in which the parser's macros gather their result. */
const RESULT = "@result";

/**
 * Prepares a parsed condition for the library's evaluator. Syntax that the library gets wrong
 * becomes a call of a corrected function, loops are metered, and `cel.bind` is expanded. Each
 * comparison is told which of the principal's names its operands may come from.
 */
export function rewrite(root: Expr): { expr: Expr; comparesNames: boolean } {
  const rewriter = new Rewriter();
  const principal = { expr: ident("principal"), names: NAME_FIELDS, isPrincipal: true };
  const { expr } = rewriter.visit(root, new Map([["principal", principal]]));
  return { expr, comparesNames: rewriter.comparesNames };
}

/** Says so if a number is outside its type's range. The parser accepts any number of digits. */
export function literalProblem({ case: kind, value }: Constant): string | undefined {
  const isOutOfRange =
    (kind === "int64Value" && !fitsInt(value)) ||
    (kind === "uint64Value" && !fitsUint(value)) ||
    (kind === "doubleValue" && !Number.isFinite(value));
  return isOutOfRange ? `the number ${value} is out of range` : undefined;
}

const exprsOf = (parts: Rewritten[]) => parts.map(({ expr }) => expr);

const namesIn = (parts: Rewritten[]) =>
  NAME_FIELDS.filter((field) => parts.some(({ names }) => names.includes(field)));

function namesOfField(owner: Rewritten, field: string | undefined): readonly NameField[] {
  return owner.isPrincipal && field !== undefined
    ? NAME_FIELDS.filter((name) => name === field)
    : owner.names;
}

class Rewriter {
  comparesNames = false;
  #bindings = 0;

  visit(expr: Expr | undefined, scope: Scope): Rewritten {
    const { case: kind, value } = expr?.exprKind ?? { case: undefined };
    switch (kind) {
      case "constExpr": {
        const problem = literalProblem(value.constantKind);
        return {
          expr: problem ? call("@fail", [text(problem)]) : constant(value.constantKind),
          names: [],
        };
      }
      case "identExpr":
        return scope.get(value.name) ?? { expr: ident(value.name), names: [] };
      case "selectExpr":
        return this.#select(value, scope);
      case "listExpr": {
        const elements = value.elements.map((element) => this.visit(element, scope));
        return { expr: list(exprsOf(elements)), names: namesIn(elements) };
      }
      case "structExpr":
        return this.#struct(value, scope);
      case "callExpr":
        return this.#bind(value, scope) ?? this.#call(resolveCall(value), scope);
      case "comprehensionExpr":
        return this.#loop(value, scope);
      default:
        throw internal("a part of the expression is missing");
    }
  }

  #select(select: Select, scope: Scope): Rewritten {
    const owner = this.visit(select.operand, scope);
    if (select.testOnly) {
      return { expr: call("@has", [owner.expr, text(select.field)]), names: [] };
    }
    const expr = node({ case: "selectExpr", value: { ...select, operand: owner.expr } });
    return { expr, names: namesOfField(owner, select.field) };
  }

  #struct(struct: Struct, scope: Scope): Rewritten {
    const parts = partsOf(struct);
    const keys = parts.keys.map((key) => this.visit(key, scope));
    const values = parts.values.map((value) => this.visit(value, scope));
    const names = namesIn([...keys, ...values]);
    if (!struct.messageName) {
      return { expr: call("@map", [list(exprsOf(keys)), list(exprsOf(values))]), names };
    }
    const entries = struct.entries.map((entry, i) => ({ ...entry, value: values[i]?.expr }));
    return { expr: node({ case: "structExpr", value: { ...struct, entries } }), names };
  }

  #call({ function: name, target, args }: Call, scope: Scope): Rewritten {
    const receiver = target && this.visit(target, scope);
    const operands = args.map((arg) => this.visit(arg, scope));
    const exprs = exprsOf(operands);
    const names = namesIn(receiver ? [receiver, ...operands] : operands);
    const [first, second] = operands;

    if (name === "dyn" && first && !second && !receiver) {
      return first;
    }
    if (name === "_[_]" && first && second) {
      this.comparesNames ||= second.names.some((field) => field !== "groups");
      const expr =
        second.names.length > 0
          ? call(withNames("@index"), [...exprs, text(packFields(second.names))])
          : call("@index", exprs);
      return { expr, names: namesOfField(first, textOf(second.expr)) };
    }
    if (name === "_?_:_") {
      return { expr: call(name, exprs), names: namesIn(operands.slice(1)) };
    }
    if (name === "_+_" && nameOf(args[0]) === RESULT && args[1]?.exprKind.case === "listExpr") {
      return { expr: call("@append", exprs), names };
    }
    if (COMPARISONS.includes(name) && names.length > 0) {
      this.comparesNames ||= names.some((field) => field !== "groups");
      return { expr: call(withNames(name), [...exprs, text(packFields(names))]), names: [] };
    }
    return {
      expr: call(name, exprs, receiver?.expr),
      names: PASS_THROUGH.includes(name) ? names : [],
    };
  }

  #loop(loop: Loop, scope: Scope): Rewritten {
    const range = this.visit(loop.iterRange, scope);
    // The variable is renamed, so that the evaluator cannot take one called `sets` for the
    // namespace.
    const iterVar = `@item:${loop.iterVar}`;
    const inner = new Map(scope).set(loop.iterVar, { expr: ident(iterVar), names: range.names });
    const step = this.visit(loop.loopStep, inner);
    const loopCondition = call("@tick", [this.visit(loop.loopCondition, inner).expr]);
    const value = { ...loop, iterVar, iterRange: range.expr, loopCondition, loopStep: step.expr };
    return { expr: node({ case: "comprehensionExpr", value }), names: step.names };
  }

  /**
   * Rewrites `cel.bind` as a loop of one turn, whose step computes the value. If the step fails,
   * the variable holds the error, which then counts only where the name is used, as CEL specifies.
   */
  #bind(parsed: Call, scope: Scope): Rewritten | undefined {
    const binding = bindingOf(parsed);
    if (!binding) {
      return undefined;
    }
    // The variable gets a fresh name, since its value may read an outer variable of the same name.
    const variable = `@bound${this.#bindings++}`;
    const bound = this.visit(binding.value, scope);
    const body = this.visit(
      binding.body,
      new Map(scope).set(binding.name, { ...bound, expr: ident(variable) }),
    );
    const yes = constant({ case: "boolValue", value: true });
    const value: Loop = {
      $typeName: "cel.expr.Expr.Comprehension",
      iterVar: "@once",
      iterVar2: "",
      iterRange: list([yes]),
      accuVar: variable,
      accuInit: yes,
      loopCondition: call("@tick", [yes]),
      loopStep: bound.expr,
      result: body.expr,
    };
    return { ...body, expr: node({ case: "comprehensionExpr", value }) };
  }
}
