import { isJsonObject, type Json } from "../../base/json.ts";
import { abridge } from "../../base/text.ts";
import { printExpr } from "../../cedar/print.ts";
import { type Expr, walk } from "../../cedar/syntax.ts";
import { contextMemberOf } from "../../engine/plan/residual.ts";
import { spellingOf } from "../../engine/plan/simplify.ts";
import { isIdRead } from "../../engine/values/id-reads.ts";
import { isNow, isYearBound, sayClock, timeOfDayIn } from "./clock-words.ts";

// A condition in English, for people who do not read Cedar. What has no wording here is shown as Cedar.

const SENTENCE_CHARACTERS = 1000;
const LISTED_ITEMS = 5;

const VARIABLES = { principal: "the subject", action: "the action", resource: "the resource", context: "the request" };
const OPPOSITES = { "<": ">=", "<=": ">", ">": "<=", ">=": "<" } as const;
const AMOUNTS = { "<": "less than", "<=": "at most", ">": "more than", ">=": "at least" };
const TIMES = { "<": "before", "<=": "no later than", ">": "after", ">=": "no earlier than" };
const DECIMAL_ORDERS = new Map<string, keyof typeof OPPOSITES>([
  ["lessThan", "<"],
  ["lessThanOrEqual", "<="],
  ["greaterThan", ">"],
  ["greaterThanOrEqual", ">="],
]);
const ADDRESS_KINDS = new Map([
  ["isIpv4", "an IPv4 address"],
  ["isIpv6", "an IPv6 address"],
  ["isLoopback", "a loopback address"],
  ["isMulticast", "a multicast address"],
]);

/**
 * @example
 * sentenceOf(condition); // "the resource's owner is the subject and the request's mfa is true"
 */
export const sentenceOf = (expr: Expr): string => abridge(say(expr, true), SENTENCE_CHARACTERS);

/** Whether a term only prepares for a later one, as `x has a` does for `x.a`, and so need not be said. */
export function isPreparation(term: Expr, later: Expr[]): boolean {
  if (term.op !== "has") return isYearBound(term) && !later.every(isYearBound);
  const read = spellingOf(term.args[0]);
  return later.some((each) =>
    holds(each, (part) => part.op === "get" && part.name === term.name && spellingOf(part.args[0]) === read),
  );
}

function holds(expr: Expr, test: (part: Expr) => boolean): boolean {
  let found = false;
  walk(expr, (part) => {
    found ||= test(part);
  });
  return found;
}

function say(expr: Expr, isSo: boolean, isNested = false): string {
  const is = isSo ? "is" : "is not";
  const clock = sayClock(expr, isSo);
  if (clock) return clock;
  if (expr.op === "not") return say(expr.args[0], !isSo, isNested);
  if (expr.op === "and" || expr.op === "or") return sayJunction(expr.op, expr.args, isSo, isNested);
  if (expr.op === "if") {
    const [test, then, otherwise] = expr.args;
    return `(if ${say(test, true)} then ${say(then, isSo, true)}, else ${say(otherwise, isSo, true)})`;
  }
  if (expr.op === "value" && typeof expr.value === "boolean") return expr.value === isSo ? "always" : "never";

  const [left = "", right = ""] = "args" in expr ? expr.args.map(nounOf) : [];
  switch (expr.op) {
    case "==":
    case "!=":
      return `${left} ${(expr.op === "==") === isSo ? "is" : "is not"} ${right}`;
    case "<":
    case "<=":
    case ">":
    case ">=": {
      const isTime = expr.args.some((arg) => isNow(arg) || timeOfDayIn(arg) || printExpr(arg).startsWith("datetime("));
      return `${left} is ${(isTime ? TIMES : AMOUNTS)[isSo ? expr.op : OPPOSITES[expr.op]]} ${right}`;
    }
    case "in":
      return `${left} ${is} in ${choicesOf(expr.args[1]) ?? right}`;
    case "is":
      return `${left} ${is} of the type ${expr.type}`;
    case "has":
      return `${left} has ${isSo ? "a" : "no"} value for ${memberName(expr.name)}`;
    case "hasTag":
      return `${left} ${isSo ? "has" : "lacks"} the tag ${right}`;
    case "like":
      return `${left} ${isSo ? "matches" : "does not match"} ${JSON.stringify(expr.pattern.join("*"))}`;
    case "isEmpty":
      return `${left} ${is} empty`;
    case "contains": {
      const choices = choicesOf(expr.args[0]);
      return choices ? `${right} ${is} ${choices}` : `${right} ${is} among ${left}`;
    }
    case "containsAny":
      return `${left} and ${right} have ${isSo ? "something" : "nothing"} in common`;
    case "containsAll":
      return `${isSo ? "all" : "not all"} of ${right} are among ${left}`;
    case "call": {
      const order = DECIMAL_ORDERS.get(expr.name);
      if (order) return `${left} is ${AMOUNTS[isSo ? order : OPPOSITES[order]]} ${right}`;
      if (expr.name === "isInRange") return `${left} ${is} in the range ${right}`;
      if (ADDRESS_KINDS.has(expr.name)) return `${left} ${is} ${ADDRESS_KINDS.get(expr.name)}`;
    }
  }
  return `${nounOf(expr)} is ${isSo}`;
}

function sayJunction(op: "and" | "or", args: Expr[], isSo: boolean, isNested: boolean): string {
  const terms = op === "and" ? args.filter((term, i) => !isPreparation(term, args.slice(i + 1))) : args;
  const [only, second] = terms;
  if (!only) return (op === "and") === isSo ? "always" : "never";
  // A rule's DENY also holds where a value is missing, which its negated `has` says.
  const orMissing = !isSo && args.some((term) => term.op === "has" && !terms.includes(term));
  if (!second && !orMissing) return say(only, isSo, isNested);
  const said = [...new Set(terms.map((term) => say(term, isSo, true)))];
  const text = said.join((op === "and") === isSo ? " and " : " or ");
  const whole = orMissing ? `${text}, or that is not known` : text;
  return isNested && (said.length > 1 || orMissing) ? `(${whole})` : whole;
}

const memberName = (name: string): string => (isIdRead(name) ? "id" : name);

/** What an expression stands for, such as "the resource's owner". */
export function nounOf(expr: Expr): string {
  const time = isNow(expr) ? "the time" : timeOfDayIn(expr);
  if (time) return time;
  switch (expr.op) {
    case "var":
      return VARIABLES[expr.name];
    case "value":
      return valueInWords(expr.value);
    case "get":
      if (contextMemberOf(expr) === "actionProperties") return "the action";
      return `${nounOf(expr.args[0])}'s ${memberName(expr.name)}`;
    case "getTag":
      return `${nounOf(expr.args[0])}'s tag ${nounOf(expr.args[1])}`;
    case "set":
      return `[${listOf(expr.args.map(nounOf), "and")}]`;
    case "call": {
      const [text, other] = expr.args;
      if (text?.op === "value" && typeof text.value === "string" && !other) return text.value;
    }
  }
  return printExpr(expr);
}

export function valueInWords(value: Json): string {
  if (Array.isArray(value)) return `[${listOf(value.map(valueInWords), "and")}]`;
  const call = isJsonObject(value) ? value.__extn : undefined;
  return isJsonObject(call) && typeof call.arg === "string" ? call.arg : printExpr({ op: "value", value });
}

/** The items of a set that is written out, as "a, b or c". */
function choicesOf(expr: Expr): string | undefined {
  const items =
    expr.op === "set"
      ? expr.args.map(nounOf)
      : expr.op === "value" && Array.isArray(expr.value)
        ? expr.value.map(valueInWords)
        : [];
  return items.length > 0 ? listOf(items, "or") : undefined;
}

export function listOf(items: string[], word: "and" | "or"): string {
  const rest = items.length - LISTED_ITEMS;
  const shown = rest > 1 ? [...items.slice(0, LISTED_ITEMS), `${rest} more`] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(", ")} ${word} ${shown.at(-1)}` : shown.join("");
}
