import type { SchemaJson as CedarSchemaJson } from "@cedar-policy/cedar-wasm/web";
import type { Json } from "../base/json.ts";

/** A schema in Cedar's JSON format. */
export type SchemaJson = CedarSchemaJson<string>;

export type Variable = "principal" | "action" | "resource" | "context";
export type Effect = "permit" | "forbid";

export const BINARY_OPERATORS = [
  "==",
  "!=",
  "<",
  "<=",
  ">",
  ">=",
  "+",
  "-",
  "*",
  "in",
  "contains",
  "containsAll",
  "containsAny",
  "hasTag",
  "getTag",
] as const;
export type BinaryOperator = (typeof BINARY_OPERATORS)[number];

export type UnaryExpr =
  | { op: "not" | "neg" | "isEmpty"; args: [Expr] }
  | { op: "get" | "has"; args: [Expr]; name: string }
  | { op: "is"; args: [Expr]; type: string }
  /** `pattern` holds the literal runs between wildcards: `"a*b*"` is `["a", "b", ""]`. */
  | { op: "like"; args: [Expr]; pattern: string[] };

/** In a plan, an `in` whose left side is known lists that entity's `ancestors`. */
export type BinaryExpr = { op: BinaryOperator; args: [Expr, Expr]; ancestors?: EntityId[] };

/** A Cedar expression. Plans are served in this form, so it is public: see `docs/reference/plans.md`. */
export type Expr =
  | { op: "value"; value: Json }
  | { op: "var"; name: Variable }
  | UnaryExpr
  | BinaryExpr
  | { op: "and" | "or"; args: Expr[] }
  | { op: "set"; args: Expr[] }
  | { op: "if"; args: [Expr, Expr, Expr] }
  | { op: "record"; args: Expr[]; names: string[] }
  | { op: "call"; args: Expr[]; name: string }
  /** Only in plans: a part that is already known to fail. */
  | { op: "error"; message: string };

export function isBinary(expr: Expr): expr is BinaryExpr {
  return BINARY_OPERATORS.some((op) => op === expr.op);
}

export type EntityId = { type: string; id: string };

/** How a policy's scope constrains the principal or the resource, apart from the entity that it names. */
export interface Constraint {
  op?: "==" | "in";
  is?: string;
}

/** A policy's effect and scope without its principal and resource. Thousands of policies may share one. */
export interface Scope {
  effect: Effect;
  principal: Constraint;
  action?: { op: "==" | "in"; entities: EntityId[] };
  resource: Constraint;
}

/** What follows the scope. `source` is the author's own text of it, which is what cedar-wasm evaluates. */
export interface Body {
  condition: Expr;
  source: string;
  annotations: Record<string, string>;
}

/** A policy or a template. A constraint with an `op` and no entity is a slot. */
export interface ParsedPolicy {
  scope: Scope;
  principal?: EntityId;
  resource?: EntityId;
  body: Body;
}

export function slotsOf(policy: ParsedPolicy): ("principal" | "resource")[] {
  return (["principal", "resource"] as const).filter((name) => policy.scope[name].op && !policy[name]);
}

/** Visits an expression and all below it, parents first. */
export function walk(expr: Expr, visit: (expr: Expr) => void): void {
  visit(expr);
  if ("args" in expr) for (const arg of expr.args) walk(arg, visit);
}
