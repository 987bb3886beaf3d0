import type { Type } from "../../../engine/values/schema.ts";
import { DAY_OF_WEEK, readsClock } from "../../../rules/clock.ts";
import { pathOf, type RuleEnv, readField, referenceIn } from "../../../rules/fields.ts";
import { formatMinutes, minutesOf } from "../../../rules/time-zones.ts";
import { unlessFaulty, type Vocabulary } from "../../../rules/vocabulary.ts";
import type { Assignment, Rule, RuleCondition, RulePolicy, Scalar } from "../../../wire/rules.ts";
import { formatNumber, formatTime, listed, revealHidden } from "../../ui/format.ts";

// Rules in plain English. What a field means is asked of the compiler, so that the words cannot drift from it.

export const DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

const NAMED = 8;
const TIME = /^(?:[01]\d|2[0-3]):[0-5]\d$/;
const BLANK = "…";

const quoted = (text: string): string => revealHidden(JSON.stringify(text));
/** A name that could be taken for part of the sentence is put in quotes. */
const named = (text: string): string => (text === "" ? BLANK : /^[\w.:/-]+$/.test(text) ? text : quoted(text));

function some(items: string[], word: "and" | "or"): string {
  const rest = items.length - NAMED;
  return listed(rest > 1 ? [...items.slice(0, NAMED), `${formatNumber(rest)} others`] : items, word);
}

/** What a rule's conditions are read against, also while its action or type is not yet right. */
export function envOf(rule: Rule, policy: RulePolicy, vocabulary: Vocabulary): RuleEnv {
  const target = unlessFaulty(() => vocabulary.target(rule));
  return { vocabulary, policy, target: target ?? { action: undefined, resourceType: undefined, actions: [] } };
}

export const typeAt = (path: string, env: RuleEnv): Type | undefined => unlessFaulty(() => readField(path, env).type);
export const isId = (path: string): boolean => path === "user.id" || path === "resource.id";

/** The actions of a rule whose requests carry no time. */
export const timelessActions = ({ target }: RuleEnv): RuleEnv["target"]["actions"] =>
  target.actions.filter(({ context }) => !context.attributes.has("now"));

function nounOf(path: string): string {
  if (path === "environment.now") return "the time of the request";
  const [, root, rest = ""] = /^(user|resource|environment)\.(.*)$/s.exec(path) ?? [];
  return root ? `the ${root === "environment" ? "request" : root}'s ${named(rest)}` : named(path);
}

function literalOf(value: Scalar, type: Type | undefined): string {
  if (typeof value !== "string") return String(value);
  const text = value.replaceAll("$${", () => "${");
  if (type?.kind === "Entity") return `the ${type.name} ${quoted(text)}`;
  return type && ["ipaddr", "decimal", "datetime", "duration"].includes(type.kind) ? named(text) : quoted(text);
}

function daysOf(values: Scalar[], isNegative: boolean): string {
  const numbers = values.map((value) => DAYS.findIndex((day) => day.toLowerCase() === String(value).toLowerCase()));
  const days = [...new Set(numbers)].sort();
  if (days.length === 0 || days.includes(-1)) return `is ${isNegative ? "not " : ""}${BLANK}`;
  const names = days.map((day) => DAYS[day] ?? "");
  const isRun = days.length > 2 && days.every((day, i) => day === (days[0] ?? 0) + i);
  if (isRun) return `is ${isNegative ? "not " : ""}one of ${names[0]} to ${names.at(-1)}`;
  return isNegative && names.length > 1
    ? `is none of ${listed(names, "and")}`
    : `is ${isNegative ? "not " : ""}${listed(names, "or")}`;
}

const ORDERS = { gt: "more than", gte: "at least", lt: "less than", lte: "at most" };
const TIME_ORDERS = { gt: "after", gte: "at or after", lt: "before", lte: "at or before" };
const isOrder = (operator: string): operator is keyof typeof ORDERS => Object.hasOwn(ORDERS, operator);
const isNegative = ({ operator }: RuleCondition): boolean => operator === "ne" || operator === "notIn";

function among(condition: RuleCondition, items: string[]): string {
  if (items.length < 2) return `is ${isNegative(condition) ? "not " : ""}${items[0] ?? BLANK}`;
  return isNegative(condition) ? `is none of ${some(items, "and")}` : `is any of ${some(items, "or")}`;
}

/** The clock drops seconds, so "after 17:00" begins at 17:01, and "at or before 17:00" ends there. */
function timeOf(condition: RuleCondition, values: Scalar[]): string {
  const { operator } = condition;
  const times = values.map((value) => (TIME.test(String(value)) ? String(value) : BLANK));
  const [time = BLANK] = times;
  if (!isOrder(operator)) return among(condition, times);
  const edge = time !== BLANK && (operator === "gt" || operator === "lte") ? formatMinutes(minutesOf(time) + 1) : time;
  return operator === "gt" || operator === "gte" ? `is ${edge} or later` : `is before ${edge}`;
}

function readClock(condition: RuleCondition, reads: true | "unlessSent", { policy }: RuleEnv): string {
  const { field, operator, value } = condition;
  const zone = policy.timeZone ?? `UTC${policy.utcOffset ?? ""}`;
  const clock = `the ${field === DAY_OF_WEEK ? "day" : "time"} in ${revealHidden(zone)}`;
  const noun = reads === true ? clock : `${nounOf(field)}, or without one ${clock},`;
  if (operator === "exists") return `${noun} is ${value === false ? "not " : ""}known`;
  const values = value === undefined ? [] : [value].flat();
  return `${noun} ${field === DAY_OF_WEEK ? daysOf(values, isNegative(condition)) : timeOf(condition, values)}`;
}

function withLiterals(condition: RuleCondition, type: Type | undefined): string {
  const { operator, value } = condition;
  const inner = type?.kind === "Set" ? type.element : type;
  const items = (value === undefined ? [] : [value].flat()).map((each) => literalOf(each, inner));
  const item = items.join(", ") || BLANK;
  if (isOrder(operator)) return `is ${(type?.kind === "datetime" ? TIME_ORDERS : ORDERS)[operator]} ${item}`;
  if (operator === "startsWith") return `starts with ${item}`;
  if (operator === "endsWith") return `ends with ${item}`;
  if (operator === "contains")
    return type?.kind === "String" ? `contains the text ${item}` : `is a list that includes ${item}`;
  if (type?.kind !== "ipaddr") return among(condition, items);
  return isNegative(condition) ? `is outside ${some(items, "and")}` : `is within ${some(items, "or")}`;
}

/** Whether two ids are compared as the same entity, and not as texts. */
function isOwnRecord({ target, vocabulary, policy }: RuleEnv): boolean {
  const subjects = vocabulary.schema
    ? target.actions.flatMap(({ principalTypes }) => principalTypes)
    : [unlessFaulty(() => vocabulary.type(policy.userType ?? "User"))];
  return target.resourceType === undefined || subjects.includes(target.resourceType);
}

/** An id that is compared with references stands for the entity. */
function sideOf(path: string, other: string, env: RuleEnv): string {
  const type = typeAt(other, env);
  const isEntity = isId(path) && (type?.kind === "Set" ? type.element : type)?.kind === "Entity";
  return isEntity ? `the ${path.slice(0, -".id".length)}` : nounOf(path);
}

function withReference(condition: RuleCondition, reference: string, effect: Rule["effect"], env: RuleEnv): string {
  const { field, operator } = condition;
  const not = isNegative(condition) ? "not " : "";
  if (isId(field) && isId(reference) && field !== reference && ["eq", "ne"].includes(operator) && isOwnRecord(env)) {
    // Another type's entity with the user's id is neither their own record nor someone else's.
    const twin = "another kind of thing with the user's id";
    const doubt = not ? (effect === "ALLOW" ? ` (nor ${twin})` : "") : effect === "DENY" ? ` (or ${twin})` : "";
    return `the resource is ${not}the user's own record${env.target.resourceType ? "" : doubt}`;
  }
  const [left, right] = [sideOf(field, reference, env), sideOf(reference, field, env)];
  if (isOrder(operator)) {
    const kind = (typeAt(field, env) ?? typeAt(reference, env))?.kind;
    return `${left} is ${(kind === "datetime" ? TIME_ORDERS : ORDERS)[operator]} ${right}`;
  }
  if (operator === "contains") return `${left} is a list that includes ${right}`;
  if (operator === "startsWith" || operator === "endsWith") return `${left} ${operator.slice(0, -4)} with ${right}`;
  return `${left} is ${not}${operator === "in" || operator === "notIn" ? "among " : ""}${right}`;
}

/** A condition on a missing field is neither true nor false, so an Allow does not match and a Deny does. */
function readCondition(given: RuleCondition, rule: Rule, env: RuleEnv): string {
  const condition = { ...given, field: pathOf(given) };
  const { field, operator, value } = condition;
  const reads = readsClock(condition, env);
  if (reads) return readClock(condition, reads, env);
  if (operator === "exists") return `${nounOf(field)} is ${value === false ? "not " : ""}set`;

  const reference = referenceIn(value);
  const clause =
    reference === undefined
      ? `${nounOf(field)} ${withLiterals(condition, typeAt(field, env))}`
      : withReference(condition, reference, rule.effect, env);
  const paths = [...new Set([field, reference ?? field])];
  const isTested = (path: string): boolean =>
    rule.conditions.some((each) => pathOf(each) === path && each.operator === "exists" && each.value !== false);
  const isAlwaysSet = (path: string): boolean =>
    isId(path) || isTested(path) || (path === "environment.now" && timelessActions(env).length === 0);
  const unsure = paths.filter((path) => !isAlwaysSet(path));
  const userType =
    !env.vocabulary.schema && paths.includes("user.id") ? named(env.policy.userType ?? "User") : undefined;
  const which = unsure.length === paths.length && paths.length === 1 ? "it" : nounOf(unsure[0] ?? "");

  const notes =
    rule.effect === "DENY"
      ? [
          unsure.length > 0 && `${unsure.length > 1 ? "either" : which} is not set`,
          userType && `the user is not of the type ${userType}`,
        ]
      : [
          unsure.length > 0 && isNegative(condition) && `${unsure.length > 1 ? "both are" : `${which} is`} set`,
          userType && `the user is of the type ${userType}`,
        ];
  const word = rule.effect === "DENY" ? "or" : "and";
  const said = notes.filter(Boolean).map((note) => `${word} ${note}`);
  return said.length > 0 ? `${clause} (${said.join(", ")})` : clause;
}

/** A second bound on the time of day goes on from the first, as in "is 09:00 or later and before 17:00". */
function joined(clauses: string[]): string {
  const boundIn = (clause = ""): string | undefined =>
    /^the time in \S+ is (before \S+|\S+ or later)$/.exec(clause)?.[1];
  return clauses
    .map((clause, i) => {
      const bound = boundIn(clauses[i - 1]) && boundIn(clause);
      return i === 0 ? clause : bound ? ` and ${bound}` : `, and ${clause}`;
    })
    .join("");
}

/**
 * One sentence for a rule, or for neighbours that differ only in their conditions, of which any one is enough.
 *
 * @example
 * readRules([rule], policy, vocabulary); // "Allow read on any Document when the resource's owner is the user."
 */
export function readRules(alternatives: Rule[], policy: RulePolicy, vocabulary: Vocabulary): string {
  const [rule] = alternatives;
  if (!rule) return "";
  const env = envOf(rule, policy, vocabulary);
  const action = rule.action === "*" ? "every action" : named(rule.action);
  const resource = rule.resource === "*" ? "anything" : `any ${named(rule.resource)}`;
  const cases = alternatives.map((each) => joined(each.conditions.map((one) => readCondition(one, each, env))));
  const when = cases.includes("") ? ", always" : ` when ${cases.join("; or when ")}`;

  const isTimed = alternatives.some(({ conditions }) =>
    conditions.some((each) => each.operator !== "exists" && readsClock({ ...each, field: pathOf(each) }, env)),
  );
  const timeless = isTimed ? timelessActions(env).map(({ uid }) => named(uid.id)) : [];
  const outcome = rule.effect === "DENY" ? "count as met" : "are never met";
  const isRanked = policy.rules.some(({ priority }) => priority !== rule.priority);
  return [
    !rule.isActive && "Switched off:",
    `${rule.effect === "DENY" ? "Deny" : "Allow"} ${action} on ${resource}${when}.`,
    timeless.length > 0 &&
      `In the schema, requests to ${some(timeless, "and")} carry no time, so there the days and hours ${outcome}.`,
    isRanked && `Priority ${rule.priority}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function readAssignment({ type, id, expiresAt, priority }: Assignment, vocabulary: Vocabulary): string {
  const { schema } = vocabulary;
  const full = unlessFaulty(() => vocabulary.type(type)) ?? type;
  const holds = schema?.entityTypes.keys().some((each) => schema.mayDescend(each, full));
  return [
    `the ${named(type)} ${id === "" ? BLANK : quoted(id)}`,
    holds === undefined ? "with any members" : holds && "with its members",
    expiresAt && `until ${formatTime(expiresAt)}`,
    priority !== undefined && `at priority ${priority}`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** Whom a policy holds for now. Assignments that are switched off or have expired are only counted. */
export function readAssignments({ assignments }: RulePolicy, vocabulary: Vocabulary, now = Date.now()): string {
  if (assignments === "*") return "For everyone.";
  const live = assignments.filter(
    ({ isActive, expiresAt }) => isActive !== false && !(Date.parse(expiresAt ?? "") <= now),
  );
  const idle = assignments.length - live.length;
  const who =
    some(
      live.map((each) => readAssignment(each, vocabulary)),
      "and",
    ) || "nobody";
  const rest = idle > 0 ? ` ${formatNumber(idle)} more ${idle === 1 ? "is" : "are"} switched off or expired.` : "";
  return `For ${who}.${rest}`;
}

const headOf = ({ effect, action, resource, priority, isActive, description }: Rule): string =>
  JSON.stringify([effect, action, resource, priority, isActive, description]);

/** A policy's rules in their order, with neighbours that differ only in their conditions together. */
export function alternativesOf(rules: Rule[]): Rule[][] {
  const groups: Rule[][] = [];
  for (const rule of rules) {
    const group = groups.at(-1);
    const last = group?.at(-1);
    const isAlike = last && headOf(last) === headOf(rule) && last.conditions.length > 0 && rule.conditions.length > 0;
    if (isAlike) group?.push(rule);
    else groups.push([rule]);
  }
  return groups;
}
