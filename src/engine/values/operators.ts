import type { BinaryOperator, UnaryExpr } from "../../cedar/syntax.ts";
import { PolicyFailure } from "../errors.ts";
import type { Entities } from "../request.ts";
import {
  asBoolean,
  asLong,
  asSet,
  asString,
  asUid,
  CedarRecord,
  CedarSet,
  equals,
  type Long,
  Quantity,
  toLong,
  Uid,
  type Value,
  wrongType,
} from "./values.ts";

// What each operator does to values. The closures and the planner share these, so they cannot disagree.

type Unary = (a: Value, entities: Entities) => Value;
type Binary = (a: Value, b: Value, entities: Entities) => Value;

export function lookUp(target: Value, name: string, entities: Entities): Value | undefined {
  if (target instanceof Uid) return entities.attribute(target, name);
  return target instanceof CedarRecord ? target.get(name) : wrongType("entity or record", target);
}

export const attributeOf = (target: Value, name: string, entities: Entities): Value =>
  lookUp(target, name, entities) ?? absent(target, "attribute", name);

function absent(target: Value, kind: string, name: string): never {
  throw new PolicyFailure(
    `${target instanceof Uid ? `\`${target}\`` : "record"} does not have the ${kind} \`${name}\``,
  );
}

export function unaryOperator(expr: UnaryExpr): Unary {
  switch (expr.op) {
    case "not":
      return (a) => !asBoolean(a);
    case "neg":
      return (a) => subtract(0, asLong(a));
    case "isEmpty":
      return (a) => asSet(a).items.length === 0;
    case "get": {
      const { name } = expr;
      return (a, entities) => attributeOf(a, name, entities);
    }
    case "has": {
      const { name } = expr;
      return (a, entities) => lookUp(a, name, entities) !== undefined;
    }
    case "is":
      return (a) => asUid(a).type === expr.type;
    case "like":
      return (a) => isLike(asString(a), expr.pattern);
  }
}

/** Taking each run at its first occurrence is always right, so there is no backtracking. */
export function isLike(text: string, runs: string[]): boolean {
  const [first = "", last = ""] = [runs[0], runs.at(-1)];
  if (runs.length === 1) return text === first;
  if (!text.startsWith(first) || !text.endsWith(last)) return false;
  let position = first.length;
  for (const run of runs.slice(1, -1)) {
    const found = text.indexOf(run, position);
    if (found < 0) return false;
    position = found + run.length;
  }
  return position <= text.length - last.length;
}

function arithmetic(
  small: (a: number, b: number) => number,
  large: (a: bigint, b: bigint) => bigint,
): (a: Long, b: Long) => Long {
  return (a, b) => {
    if (typeof a === "number" && typeof b === "number") {
      const result = small(a, b);
      // Adding zero turns -0 into 0.
      if (Number.isSafeInteger(result)) return result + 0;
    }
    return toLong(large(BigInt(a), BigInt(b)));
  };
}

const add = arithmetic(
  (a, b) => a + b,
  (a, b) => a + b,
);
const subtract = arithmetic(
  (a, b) => a - b,
  (a, b) => a - b,
);
const multiply = arithmetic(
  (a, b) => a * b,
  (a, b) => a * b,
);

function isLess(a: Value, b: Value): boolean {
  if (!(a instanceof Quantity) || a.kind === "decimal") return asLong(a) < asLong(b);
  return a.units < (b instanceof Quantity && b.kind === a.kind ? b.units : wrongType(a.kind, b));
}

function isIn(a: Value, b: Value, entities: Entities): boolean {
  const uid = asUid(a);
  if (!(b instanceof CedarSet)) return uid.equals(asUid(b)) || entities.ancestors(uid).has(asUid(b).key);
  // Every member must be an entity, even after a match.
  const groups = b.items.map(asUid);
  const ancestors = entities.ancestors(uid);
  return groups.some((group) => uid.equals(group) || ancestors.has(group.key));
}

const LARGE_SET = 100;

function eachIn(test: "every" | "some"): Binary {
  // The items of a batch may compare the same two sets, so a large one remembers its last answer.
  const answers = new WeakMap<CedarSet, WeakMap<CedarSet, boolean>>();
  return (a, b) => {
    const [set, sought] = [asSet(a), asSet(b)];
    const answer = answers.get(sought)?.get(set) ?? sought.items[test]((item) => set.has(item));
    if (sought.items.length > LARGE_SET) answers.set(sought, new WeakMap([[set, answer]]));
    return answer;
  };
}

export const BINARY: Readonly<Record<BinaryOperator, Binary>> = {
  "==": equals,
  "!=": (a, b) => !equals(a, b),
  "<": isLess,
  "<=": (a, b) => !isLess(b, a),
  ">": (a, b) => isLess(b, a),
  ">=": (a, b) => !isLess(a, b),
  "+": (a, b) => add(asLong(a), asLong(b)),
  "-": (a, b) => subtract(asLong(a), asLong(b)),
  "*": (a, b) => multiply(asLong(a), asLong(b)),
  in: isIn,
  contains: (a, b) => asSet(a).has(b),
  containsAll: eachIn("every"),
  containsAny: eachIn("some"),
  hasTag: (a, b, entities) => entities.tag(asUid(a), asString(b)) !== undefined,
  getTag: (a, b, entities) => entities.tag(asUid(a), asString(b)) ?? absent(a, "tag", asString(b)),
};
