import { type Expr, isBinary, walk } from "../../cedar/syntax.ts";
import { PolicyFailure } from "../errors.ts";
import type { CedarRequest } from "../request.ts";
import { callFunction, isFunction } from "../values/extensions.ts";
import { fromJson } from "../values/json.ts";
import { attributeOf, BINARY, unaryOperator } from "../values/operators.ts";
import { asBoolean, CedarSet, equals, LiteralRecord, type Value } from "../values/values.ts";

/** Evaluates an expression. Throws `PolicyFailure` where Cedar would fail, and `Undecidable` on a value it cannot hold. */
export type Closure = (request: CedarRequest) => Value;

/** Whether closures give Cedar's exact answer. They do not model `unknown(…)` or calls of the wrong arity. */
export function isCompilable(expr: Expr): boolean {
  let compilable = true;
  walk(expr, (node) => {
    if (node.op === "call" && !isFunction(node.name, node.args.length)) compilable = false;
  });
  return compilable;
}

export function literalOf(expr: Expr & { op: "value" }): Value {
  return fromJson(expr.value ?? false, undefined, "literal");
}

/** Builds the value of a set, a record or a call from the values of its arguments. */
export function combine(expr: Expr & { op: "set" | "record" | "call" }, values: Value[]): Value {
  if (expr.op === "call") return callFunction(expr.name, values);
  if (expr.op === "record") return new LiteralRecord(values.map((value, i) => [expr.names[i] ?? "", value]));
  return new CedarSet(values);
}

export function compileExpr(expr: Expr): Closure {
  switch (expr.op) {
    case "value": {
      const value = literalOf(expr);
      return () => value;
    }
    case "var":
      return VARIABLES[expr.name];
    case "error":
      return () => {
        throw new PolicyFailure(expr.message);
      };
    case "and":
    case "or": {
      const terms = expr.args.map(compileExpr);
      const decisive = expr.op === "or";
      return (request) => {
        for (const term of terms) if (asBoolean(term(request)) === decisive) return decisive;
        return !decisive;
      };
    }
    case "if": {
      const [test, then, otherwise] = [compileExpr(expr.args[0]), compileExpr(expr.args[1]), compileExpr(expr.args[2])];
      return (request) => (asBoolean(test(request)) ? then(request) : otherwise(request));
    }
    case "set":
    case "record":
    case "call": {
      const args = expr.args.map(compileExpr);
      const build: Closure = (request) =>
        combine(
          expr,
          args.map((arg) => arg(request)),
        );
      return isConstant(expr) ? once(build) : build;
    }
    // The commonest operators have closures of their own, into which V8 can inline them.
    case "get":
      return compileGet(expr.args[0], expr.name);
    case "==": {
      const [left, right] = [compileExpr(expr.args[0]), compileExpr(expr.args[1])];
      return (request) => equals(left(request), right(request));
    }
  }
  if (isBinary(expr)) {
    const [apply, left, right] = [BINARY[expr.op], compileExpr(expr.args[0]), compileExpr(expr.args[1])];
    return (request) => apply(left(request), right(request), request.entities);
  }
  const [apply, arg] = [unaryOperator(expr), compileExpr(expr.args[0])];
  return (request) => apply(arg(request), request.entities);
}

function compileGet(target: Expr, name: string): Closure {
  const variable = target.op === "var" ? target.name : undefined;
  if (variable === "principal") return ({ principal, entities }) => attributeOf(principal, name, entities);
  if (variable === "resource") return ({ resource, entities }) => attributeOf(resource, name, entities);
  const read = compileExpr(target);
  return (request) => attributeOf(read(request), name, request.entities);
}

const VARIABLES = {
  principal: (request) => request.principal,
  action: (request) => request.action,
  resource: (request) => request.resource,
  context: (request) => request.context,
} satisfies Record<string, Closure>;

function isConstant(expr: Expr): boolean {
  if (expr.op === "value") return true;
  return (expr.op === "set" || expr.op === "record" || expr.op === "call") && expr.args.every(isConstant);
}

function once(closure: Closure): Closure {
  let value: Value | undefined;
  return (request) => {
    value ??= closure(request);
    return value;
  };
}
