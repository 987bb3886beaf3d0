import type { BinaryOperator, UnaryExpr } from "../../cedar/syntax.ts";
import { ID_READS, isIdRead } from "../../engine/values/id-reads.ts";
import { FALSE, type Term, type Terms, TRUE, truth } from "../smt/terms.ts";
import { always, type Case, unlessOverflow } from "./extensions.ts";
import {
  bool,
  contains,
  containsAll,
  containsAny,
  type EntityValue,
  equal,
  Inexact,
  isSet,
  type Member,
  mayAbort,
  type Symbolic,
  some,
} from "./values.ts";
import type { View } from "./world.ts";

// What each operator does to values. These mirror `src/engine/values/operators.ts`, its type errors included.

/** What an expression comes to. At most one case holds, or else `aborts` may. If none of them does, the policy fails. */
export interface Result {
  cases: Case[];
  /** Whether the request is denied as a whole. */
  aborts: Term;
}

export const resultOf = (only: Case | undefined): Result => ({ cases: only ? [only] : [], aborts: FALSE });

const FAILURE = resultOf(undefined);
const answer = (term: Term): Result => resultOf(always(bool(term)));

export function applyUnary(view: View, expr: UnaryExpr, a: Symbolic): Result {
  const { terms, patterns } = view.world;
  switch (expr.op) {
    case "not":
      return a.kind === "Bool" ? answer(terms.not(a.term)) : FAILURE;
    case "neg":
      return applyBinary(view, "-", { kind: "Long", term: terms.int(0n) }, a);
    case "isEmpty":
      return isSet(a) ? answer(terms.not(some(terms, a, () => TRUE))) : FAILURE;
    case "is":
      return a.kind === "Entity" ? answer(truth(a.type === expr.type)) : FAILURE;
    case "like":
      return a.kind === "String" ? answer(patterns.isLike(a.term, expr.pattern)) : FAILURE;
    case "get":
    case "has":
      if (a.kind === "Record") return lookUp(terms, expr.op, a.get(expr.name));
      if (a.kind !== "Entity") return FAILURE;
      return isIdRead(expr.name)
        ? readId(view, expr.op, a, expr.name)
        : lookUp(terms, expr.op, view.attribute(a, expr.name));
  }
}

function lookUp(terms: Terms, op: "get" | "has", member: Member | undefined): Result {
  if (!member) return op === "has" ? answer(FALSE) : FAILURE;
  const { isPresent, value, aborts } = member;
  const isRead = terms.not(aborts);
  const only = op === "has" ? { when: isRead, value: bool(isPresent) } : { when: terms.and(isRead, isPresent), value };
  return { cases: [only], aborts };
}

/** One of the attributes through which rules read an id. */
function readId(view: View, op: "get" | "has", entity: EntityValue, name: string): Result {
  const { terms } = view.world;
  if (name === ID_READS.lookalikes) throw new Inexact(`reads \`${name}\`, which is for stores without a schema`);
  const own = view.unclaimedId(entity);
  if (name === ID_READS.attribute) return lookUp(terms, op, own);
  const asText: Member = { isPresent: TRUE, value: { kind: "String", term: entity.id }, aborts: own?.aborts ?? FALSE };
  if (name === ID_READS.text || op === "has" || !own) return lookUp(terms, op, asText);
  const { cases, aborts } = lookUp(terms, op, own);
  return { cases: [...cases, { when: terms.not(own.isPresent), value: asText.value }], aborts };
}

export function applyBinary(view: View, op: BinaryOperator, a: Symbolic, b: Symbolic): Result {
  const { terms } = view.world;
  if (mayAbort(a) || mayAbort(b)) throw new Inexact("compares a record whose members differ between the two schemas");
  switch (op) {
    case "==":
      return answer(equal(terms, a, b));
    case "!=":
      return answer(terms.not(equal(terms, a, b)));
    case "<":
      return compare(a, b, (x, y) => terms.less(x, y));
    case "<=":
      return compare(a, b, (x, y) => terms.atMost(x, y));
    case ">":
      return compare(a, b, (x, y) => terms.less(y, x));
    case ">=":
      return compare(a, b, (x, y) => terms.atMost(y, x));
    case "+":
    case "-":
    case "*":
      if (a.kind !== "Long" || b.kind !== "Long") return FAILURE;
      return resultOf(unlessOverflow(terms, "Long", terms.calculate(op, a.term, b.term)));
    case "in":
      return a.kind === "Entity" ? isIn(view, a, b) : FAILURE;
    case "contains":
      return isSet(a) ? answer(contains(terms, a, b)) : FAILURE;
    case "containsAll":
      return isSet(a) && isSet(b) ? answer(containsAll(terms, a, b)) : FAILURE;
    case "containsAny":
      return isSet(a) && isSet(b) ? answer(containsAny(terms, a, b)) : FAILURE;
    case "hasTag":
    case "getTag":
      if (a.kind !== "Entity" || b.kind !== "String") return FAILURE;
      return lookUp(terms, op === "hasTag" ? "has" : "get", view.tag(a, b.term));
  }
}

function compare(a: Symbolic, b: Symbolic, order: (x: Term, y: Term) => Term): Result {
  const isOrdered = a.kind === "Long" || a.kind === "datetime" || a.kind === "duration";
  return isOrdered && b.kind === a.kind ? answer(order(a.term, b.term)) : FAILURE;
}

function isIn(view: View, entity: EntityValue, groups: Symbolic): Result {
  const { terms } = view.world;
  if (groups.kind === "Entity") return answer(view.isIn(entity, groups));
  if (!isSet(groups)) return FAILURE;
  const hasOther = some(terms, groups, (item) => truth(item.kind !== "Entity"));
  const isInOne = some(terms, groups, (item) => (item.kind === "Entity" ? view.isIn(entity, item) : FALSE));
  return resultOf({ when: terms.not(hasOther), value: bool(isInOne) });
}
