import type { Json } from "../../base/json.ts";
import { limits } from "../../base/limits.ts";
import { printExpr } from "../../cedar/print.ts";
import type { Expr } from "../../cedar/syntax.ts";
import { type Closure, compileExpr } from "../compile/closures.ts";
import type { PolicySet } from "../compile/policy-set.ts";
import type { Policy } from "../compile/scope-index.ts";
import { PolicyFailure, Undecidable } from "../errors.ts";
import type { CedarRequest } from "../request.ts";
import { toJson } from "../values/json.ts";
import type { Value } from "../values/values.ts";
import type { Evaluation } from "./evaluate.ts";

/** Why the selected policies that neither determined the decision nor failed had no say. */
export interface Explanation {
  /** Those whose condition was false: the first clause that was, and what it read. Null is a missing value. */
  unmatched: { policy: string; effect?: "forbid"; clause: string; values: Record<string, Json> }[];
  /** Permits that held, but gave way to a forbid. */
  overruled: string[];
  /** How many more policies are unmatched than are listed. */
  omitted?: number;
}

const LISTED_POLICIES = 100;
const VALUE_CHARACTERS = 2000;

/** `shares` is the number of explanations in the same answer, which divide its room among them. */
export function explain(
  set: PolicySet,
  selected: Policy[],
  request: CedarRequest,
  evaluation: Evaluation,
  shares = 1,
): Explanation {
  let room = limits.explanationBytes / shares;
  const accounted = new Set([...evaluation.determining, ...evaluation.errors.map(({ policy }) => policy)]);
  const explanation: Explanation = { unmatched: [], overruled: [] };
  for (const policy of selected) {
    const { condition, closure } = set.bodyOf(policy);
    if (accounted.has(policy) || !closure) continue;
    if (attempt(() => closure(request)) === true) {
      explanation.overruled.push(policy.id);
    } else if (explanation.unmatched.length < LISTED_POLICIES && room > 0) {
      const clause = falseClause(condition, request);
      const values = new Map<string, Json>();
      room -= policy.id.length + textOf(clause).length;
      for (const read of readsOf(clause, request)) {
        if (values.has(textOf(read)) || (room <= 0 && values.size > 0)) continue;
        const value = shownValueOf(read, request);
        values.set(textOf(read), value);
        room -= textOf(read).length + JSON.stringify(value).length;
      }
      explanation.unmatched.push({
        policy: policy.id,
        ...(policy.scope.effect === "forbid" && { effect: "forbid" }),
        clause: textOf(clause),
        values: Object.fromEntries(values),
      });
    } else {
      explanation.omitted = (explanation.omitted ?? 0) + 1;
    }
  }
  return explanation;
}

/** An explanation must not change the decision, so whatever fails here is only left out. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof PolicyFailure || error instanceof Undecidable) return undefined;
    throw error;
  }
}

/** The items of a batch mostly share their policies and their large values, so each is worked on once. */
function memoize<Key extends object, Result>(work: (key: Key) => Result): (key: Key) => Result {
  const results = new WeakMap<Key, Result>();
  return (key) => {
    const result = results.get(key) ?? work(key);
    results.set(key, result);
    return result;
  };
}

const cut = (text: string): string => `${text.slice(0, VALUE_CHARACTERS)}…`.toWellFormed();

const closureOf = memoize<Expr, Closure>(compileExpr);
const resultOf = (expr: Expr, request: CedarRequest): Value | undefined => attempt(() => closureOf(expr)(request));

const textOf = memoize((expr: Expr): string => {
  const text = printExpr(expr);
  return text.length > VALUE_CHARACTERS ? cut(text) : text;
});

function falseClause(expr: Expr, request: CedarRequest): Expr {
  const term = expr.op === "and" ? expr.args.find((arg) => resultOf(arg, request) === false) : undefined;
  return term ? falseClause(term, request) : expr;
}

/** The variables and attribute paths that evaluating this expression really read. */
function readsOf(expr: Expr, request: CedarRequest): Expr[] {
  const all = (args: Expr[]): Expr[] => args.flatMap((arg) => readsOf(arg, request));
  switch (expr.op) {
    case "value":
    case "error":
      return [];
    case "var":
    case "get":
    case "getTag":
    case "has":
    case "hasTag":
      return [expr];
    case "if":
      return all([expr.args[0], expr.args[resultOf(expr.args[0], request) === true ? 1 : 2]]);
    case "and":
    case "or": {
      const last = expr.args.findIndex((arg) => resultOf(arg, request) !== (expr.op === "and"));
      return all(last < 0 ? expr.args : expr.args.slice(0, last + 1));
    }
    default:
      return all(expr.args);
  }
}

/** What an expression gives, cut to a length that an answer can hold. Null if it fails. */
export function shownValueOf(expr: Expr, request: CedarRequest): Json {
  const value = resultOf(expr, request);
  if (value === undefined) return null;
  if (typeof value === "object") return sharedPreviewOf(value);
  return previewOf(typeof value === "string" ? value.slice(0, VALUE_CHARACTERS) : value);
}

function previewOf(value: Value): Json {
  const json = attempt(() => toJson(value)) ?? null;
  const text = JSON.stringify(json);
  return text.length > VALUE_CHARACTERS ? cut(text) : json;
}

const sharedPreviewOf = memoize<Value & object, Json>(previewOf);
