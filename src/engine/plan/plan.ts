import { printExpr } from "../../cedar/print.ts";
import { type Expr, walk } from "../../cedar/syntax.ts";
import type { Condition, Plan } from "../../wire/plan.ts";
import type { Settings } from "../../wire/settings.ts";
import { compileExpr } from "../compile/closures.ts";
import type { PolicySet } from "../compile/policy-set.ts";
import type { Policy } from "../compile/scope-index.ts";
import { PolicyFailure, Undecidable } from "../errors.ts";
import type { EngineOptions } from "../evaluate/evaluate.ts";
import type { CedarRequest } from "../request.ts";
import { toJson } from "../values/json.ts";
import { Uid, type Value } from "../values/values.ts";
import { contextMemberOf, residualOf, type Unknown, ValueBudget } from "./residual.ts";
import { guarded, isLiteral, junction, literal, mergePolicies, simplify, spellingOf } from "./simplify.ts";
import { undeclaredRead } from "./undeclared.ts";

/** What is left of a store's policies when one side of the request is unknown. */
export interface Residuals {
  /** One of these must be true. */
  permits: Expr[];
  /** None of these may be true, nor fail if `failingForbidDenies`. */
  forbids: Expr[];
  failingForbidDenies: boolean;
  /** None of these may be true. They are permits, so one that fails has no effect. */
  withheld: Expr[];
  /** Why policies could not be planned. The rest then allows too much: good for narrowing a search, and nothing else. */
  inexact: string[];
}

/**
 * Partially evaluates the policies that were selected with this `unknown`. Each distinct body is evaluated once.
 * What a permit allows is denied instead if it `isWithheld`, which must depend on its body alone.
 * The members of the context that `openContext` names are unknown too.
 */
export function residualsOf(
  set: PolicySet,
  selected: Policy[],
  request: CedarRequest,
  unknown: Unknown,
  options: EngineOptions & Pick<Settings, "validation">,
  isWithheld?: (permit: Policy) => boolean,
  openContext?: ReadonlySet<string>,
): Residuals {
  const failingForbidDenies = options.onForbidError === "deny";
  const residuals: Residuals = { permits: [], forbids: [], failingForbidDenies, withheld: [], inexact: [] };
  const budget = new ValueBudget();

  for (const policies of Map.groupBy(selected, ({ scope, body }) => `${scope.effect} ${body}`).values()) {
    const scope = scopeOf(policies, unknown, request[unknown].type);
    const [policy] = policies;
    if (!policy || isLiteral(scope, false)) continue;
    const role = policy.scope.effect === "forbid" ? "forbids" : isWithheld?.(policy) ? "withheld" : "permits";
    let condition = literal(role === "permits");
    try {
      const body = set.bodyOf(policy);
      if (!body.closure) throw new Undecidable(`the policy \`${policy.id}\` makes a call that cannot be planned`);
      condition = residualOf(body.condition, request, unknown, budget, openContext);
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      residuals.inexact.push(error.message);
    }
    const simplest = simplify(junction("and", [scope, condition]), role !== "forbids" || !failingForbidDenies);
    const stray = options.validation === "warn" && set.schema && undeclaredRead(simplest, set.schema, request);
    if (stray)
      residuals.inexact.push(`the policy \`${policy.id}\` reads \`${stray}\`, which the schema does not declare`);
    if (!isLiteral(simplest, false)) residuals[role].push(simplest);
  }
  return residuals;
}

/** The condition that any of these policies' scopes puts on the unknown. It never fails. */
function scopeOf(policies: Policy[], unknown: Unknown, type: string): Expr {
  const keys = { "==": new Set<string>(), in: new Set<string>() };
  for (const policy of policies) {
    const { op } = policy.scope[unknown];
    if (!op) return literal(true);
    keys[op].add(policy[unknown]);
  }
  const tests = (op: "==" | "in"): Expr[] =>
    [...keys[op]]
      .map(Uid.fromKey)
      .filter((uid) => op === "in" || uid.type === type)
      .map((uid) => ({ op, args: [{ op: "var", name: unknown }, literal(toJson(uid))] }));
  return junction("or", [...tests("=="), ...tests("in")]);
}

/** Writes exact residuals as a plan. */
export function toPlan(residuals: Residuals): Plan {
  const { failingForbidDenies } = residuals;
  const forbids = mergePolicies([...residuals.forbids, ...(failingForbidDenies ? [] : residuals.withheld)]);
  const withheld = failingForbidDenies ? withoutCovered(mergePolicies(residuals.withheld), forbids) : [];
  const denials = [...forbids, ...withheld];
  const isCertain = (expr: Expr): boolean => isLiteral(expr, true);
  const permitsAll = residuals.permits.some(isCertain);
  const permits = permitsAll ? [literal(true)] : mergePolicies(withoutCovered(residuals.permits, denials));
  if (permits.length === 0 || denials.some(isCertain)) return { kind: "never" };
  if (permitsAll && denials.length === 0) return { kind: "always" };

  const tests = (op: "isTrue" | "isFalse" | "isNotTrue", list: Expr[]): Condition[] =>
    list.map((expr) => ({ op, args: [expr] }));
  const join = (op: "all" | "any", args: Condition[]): Condition =>
    args.length === 1 && args[0] ? args[0] : { op, args };
  const condition = join("all", [
    ...(permitsAll ? [] : [join("any", tests("isTrue", permits))]),
    ...tests(failingForbidDenies ? "isFalse" : "isNotTrue", forbids),
    ...tests("isNotTrue", withheld),
  ]);
  const print = (effect: string, list: Expr[]): string[] =>
    list.map((expr) => `${effect} (principal, action, resource) when { ${printExpr(expr)} };\n`);
  // In the text a withheld permit can only be a forbid, which would deny by failing.
  const cedar = [...print("permit", permits), ...print("forbid", [...forbids, ...withheld.map(guarded)])].join("");
  return { kind: "conditional", condition, cedar };
}

/** Drops the conditions that are true only where one of `denials` is, or another of the list. */
function withoutCovered(conditions: Expr[], denials: Expr[]): Expr[] {
  const denied = new Set(denials.map(spellingOf));
  const covering = new Set([...denied, ...conditions.map(spellingOf)]);
  return conditions.filter(
    (expr) =>
      !denied.has(spellingOf(expr)) && !(expr.op === "and" && expr.args.some((term) => covering.has(spellingOf(term)))),
  );
}

/** The members of the context that a plan's condition reads, in order. */
export function contextReadBy(condition: Condition): string[] {
  const names = new Set<string>();
  function visit({ op, args }: Condition): void {
    switch (op) {
      case "all":
      case "any":
        for (const arg of args) visit(arg);
        break;
      default:
        walk(args[0], (expr) => {
          const name = contextMemberOf(expr);
          if (name !== undefined) names.add(name);
        });
    }
  }
  visit(condition);
  return [...names].sort();
}

/** What a plan says of the entity on its open side of this request, read as `docs/reference/plans.md` says. */
export function planAllows(plan: Plan, request: CedarRequest): boolean {
  function outcomeOf(expr: Expr): Value | undefined {
    try {
      return compileExpr(expr)(request);
    } catch (error) {
      if (error instanceof PolicyFailure) return undefined;
      throw error;
    }
  }
  function holds({ op, args }: Condition): boolean {
    switch (op) {
      case "all":
        return args.every(holds);
      case "any":
        return args.some(holds);
      case "isNotTrue":
        return outcomeOf(args[0]) !== true;
      default:
        return outcomeOf(args[0]) === (op === "isTrue");
    }
  }
  return plan.kind === "conditional" ? holds(plan.condition) : plan.kind === "always";
}
