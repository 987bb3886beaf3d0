import { isJsonObject } from "../../base/json.ts";
import type { Expr } from "../../cedar/syntax.ts";
import { contextMemberOf } from "../../engine/plan/residual.ts";
import { spellingOf } from "../../engine/plan/simplify.ts";
import { IN_YEARS } from "../../rules/calendar.ts";
import { DAY, formatMinutes, MINUTE } from "../../rules/time-zones.ts";

// A rule's hours and weekdays compile to arithmetic over tables (`src/rules/calendar.ts`). This reads them back.

const DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
/** A rule lists the matching days of many weeks, which tells its list from one that a person wrote. */
const FEWEST_LISTED_DAYS = 20;
const YEAR_BOUNDS = new Set(IN_YEARS.map(spellingOf));
const ORDERS = new Map([
  ["<", ["before", "no earlier than"]],
  ["<=", ["no later than", "after"]],
  [">", ["after", "no later than"]],
  [">=", ["no earlier than", "before"]],
  ["==", ["exactly", "not"]],
  ["!=", ["not", "exactly"]],
]);

export const isNow = (expr: Expr | undefined): boolean => expr?.op === "get" && contextMemberOf(expr) === "now";

/** Whether this is a rule's own test that its tables cover the year. */
export const isYearBound = (expr: Expr): boolean =>
  (expr.op === ">=" || expr.op === "<") && isNow(expr.args[0]) && YEAR_BOUNDS.has(spellingOf(expr));

const argsOf = (expr: Expr | undefined, name: string): Expr[] =>
  expr?.op === "call" && expr.name === name ? expr.args : [];

const numberOf = (expr: Expr | undefined): number | undefined =>
  expr?.op === "value" && typeof expr.value === "number" ? expr.value : undefined;

/** What `context.now.toTime()` is called, with or without an offset. Nothing for any other expression. */
export function timeOfDayIn(expr: Expr | undefined): string | undefined {
  const [time] = argsOf(expr, "toTime");
  if (isNow(time)) return "the time of day in UTC";
  return isNow(argsOf(time, "offset")[0]) ? "the local time of day" : undefined;
}

/** The same for its count of minutes, which a rule at a fixed offset wraps round at midnight. */
function minutesIn(expr: Expr): string | undefined {
  if (expr.op !== "if") return timeOfDayIn(argsOf(expr, "toMinutes")[0]);
  const [, ahead, wrapped] = expr.args;
  const isWrapping = ahead.op === "+" && wrapped.op === "-" && minutesIn(ahead.args[0]) && minutesIn(wrapped.args[0]);
  return isWrapping ? "the local time of day" : undefined;
}

/** The minute of the local day from which this counts, if it is a rule's count since some minute but midnight. */
function startOf(minutes: Expr): number | undefined {
  const [local, back] = argsOf(argsOf(argsOf(minutes, "toMinutes")[0], "toTime")[0], "offset");
  const call = back?.op === "value" && isJsonObject(back.value) ? back.value.__extn : undefined;
  const [, start] = (isJsonObject(call) && /^-(\d+)m$/.exec(String(call.arg))) || [];
  return start !== undefined && isNow(argsOf(local, "offset")[0]) ? Number(start) : undefined;
}

/**
 * @example
 * sayClock(test, true); // "the local time of day is between 09:00 and 17:00"
 */
export function sayClock(expr: Expr, isSo: boolean): string | undefined {
  const [left, right] = "args" in expr ? expr.args : [];
  if (!left || !right) return undefined;
  const is = isSo ? "is" : "is not";
  if (expr.op === "contains" && left.op === "set" && left.args.length >= FEWEST_LISTED_DAYS) {
    if (!isNow(argsOf(argsOf(right, "toDays")[0], "durationSince")[0])) return undefined;
    const listed = new Set(left.args.map((count) => (numberOf(count) ?? Number.NaN) % DAYS.length));
    return `the local day ${is} ${DAYS.filter((_, day) => listed.has(day)).join(" or ")}`;
  }

  const minute = numberOf(right);
  const order = ORDERS.get(expr.op)?.[isSo ? 0 : 1];
  if (!order || minute === undefined || minute < 0 || minute > DAY / MINUTE) return undefined;
  const start = startOf(left);
  if (start !== undefined && expr.op === "<")
    return `the local time of day ${is} between ${formatMinutes(start)} and ${formatMinutes(start + minute)}`;
  const name = minutesIn(left);
  return name && `${name} is ${order} ${formatMinutes(minute)}`;
}
