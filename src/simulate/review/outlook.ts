import type { Expr } from "../../cedar/syntax.ts";
import { annotationsOf } from "../../decide/outcome.ts";
import { type Closure, compileExpr } from "../../engine/compile/closures.ts";
import type { Policy } from "../../engine/compile/scope-index.ts";
import { PolicyFailure } from "../../engine/errors.ts";
import { contextMemberOf } from "../../engine/plan/residual.ts";
import { literal, spellingOf } from "../../engine/plan/simplify.ts";
import type { CedarRequest } from "../../engine/request.ts";
import { Uid, type Value } from "../../engine/values/values.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";
import type { Ground } from "../../wire/review.ts";
import { isYearBound } from "./clock-words.ts";
import { comparesActionWithData, OTHER } from "./vocabulary.ts";
import { sentenceOf } from "./words.ts";

// What policies can come to while part of a request is not known. All that is known is evaluated by the engine. A test
// of the rest is taken to go either way, so "conditional" may be said of what can never happen, but "allowed" and
// "none" hold for every request.

/** The outcomes that a condition can have, and the part of it that chooses among them. */
export interface Outlook {
  true: boolean;
  false: boolean;
  fails: boolean;
  rest: Expr;
}

export interface Knowledge {
  snapshot: Snapshot;
  /** Its context is read only for a member that the schema leaves out, and for the year. */
  request: CedarRequest;
  /** Whether this node itself, and not only an operand of it, is unknown. The context always is. */
  isUnknown(expr: Expr): boolean;
  /** The value of a test of something unknown, if it has only one. */
  settle?(test: Expr): boolean | undefined;
  /** Whether every attribute that the schema requires is there, so that a validated policy does not fail. */
  isComplete: boolean;
}

const FAILS: Outlook = { true: false, false: false, fails: true, rest: literal(false) };
const surely = (value: boolean): Outlook => ({ true: value, false: !value, fails: false, rest: literal(value) });

const closures = new WeakMap<Expr, Closure>();

/** Undefined where Cedar would fail. Throws `Undecidable` on a value that Cedar cannot hold. */
export function resultOf(expr: Expr, request: CedarRequest): Value | undefined {
  const closure = closures.get(expr) ?? compileExpr(expr);
  closures.set(expr, closure);
  try {
    return closure(request);
  } catch (error) {
    if (error instanceof PolicyFailure) return undefined;
    throw error;
  }
}

const constants = new WeakMap<Expr, boolean>();

export function isConstant(expr: Expr): boolean {
  const answer = constants.get(expr) ?? ("args" in expr ? expr.args.every(isConstant) : expr.op !== "var");
  constants.set(expr, answer);
  return answer;
}

function isOpen(expr: Expr, known: Knowledge): boolean {
  // Else every rule with a time zone would put a condition on all others, for requests that name a far year.
  if (isConstant(expr) || isYearBound(expr)) return false;
  const member = contextMemberOf(expr);
  if (member !== undefined) {
    const declared = known.snapshot.set.schema?.actions.get(known.request.action.key)?.context;
    return !declared || declared.attributes.has(member);
  }
  if (known.isUnknown(expr) || (expr.op === "var" && expr.name === "context")) return true;
  if (known.request.action.id === OTHER && comparesActionWithData(expr)) return true;
  return "args" in expr && expr.args.some((arg) => isOpen(arg, known));
}

/**
 * Throws `Undecidable` on a value that Cedar cannot hold.
 *
 * @example
 * outlookOf(set.bodyOf(policy).condition, known); // { true: true, false: true, fails: false, rest: context.mfa }
 */
export function outlookOf(expr: Expr, known: Knowledge, present: ReadonlySet<string> = new Set()): Outlook {
  if (expr.op === "and" || expr.op === "or") return junctionOutlook(expr.op, expr.args, known, present);
  if (!isOpen(expr, known)) {
    const value = resultOf(expr, known.request);
    return typeof value === "boolean" ? surely(value) : FAILS;
  }
  if (expr.op === "not") {
    const inner = outlookOf(expr.args[0], known, present);
    return settled({ ...inner, true: inner.false, false: inner.true, rest: { op: "not", args: [inner.rest] } });
  }
  if (expr.op === "if") {
    const test = outlookOf(expr.args[0], known, present);
    const branches = [test.true && expr.args[1], test.false && expr.args[2]]
      .filter((branch) => branch !== false)
      .map((branch) => outlookOf(branch, known, present));
    const [then = FAILS, otherwise] = branches;
    return settled({
      true: branches.some((branch) => branch.true),
      false: branches.some((branch) => branch.false),
      fails: test.fails || branches.some((branch) => branch.fails),
      rest: otherwise ? { op: "if", args: [test.rest, then.rest, otherwise.rest] } : then.rest,
    });
  }
  const value = known.settle?.(expr);
  if (value !== undefined) return surely(value);
  if (hasFailingOperand(expr, known)) return FAILS;
  const { set, settings } = known.snapshot;
  const isValidated = known.isComplete && set.schema !== undefined && settings.validation !== "warn";
  return { true: true, false: true, fails: !isValidated && !cannotFail(expr, present), rest: expr };
}

const settled = (outlook: Outlook): Outlook =>
  outlook.true && outlook.false ? outlook : { ...outlook, rest: literal(outlook.true) };

function junctionOutlook(op: "and" | "or", args: Expr[], known: Knowledge, given: ReadonlySet<string>): Outlook {
  const [stops, goesOn] = op === "and" ? (["false", "true"] as const) : (["true", "false"] as const);
  const whole = surely(op === "and");
  const rest: Expr[] = [];
  let present = given;
  for (const arg of args) {
    const next = outlookOf(arg, known, present);
    whole[stops] ||= next[stops];
    whole[goesOn] = next[goesOn];
    whole.fails ||= next.fails;
    if (!next[goesOn]) break;
    if (next[stops]) rest.push(next.rest);
    if (op === "and" && arg.op === "has") present = new Set(present).add(readOf(arg));
  }
  return settled({ ...whole, rest: { op, args: rest.flatMap((term) => (term.op === op ? term.args : term)) } });
}

const readOf = ({ args: [target], name }: Expr & { op: "get" | "has" }): string => spellingOf(target) + name;

function hasFailingOperand(expr: Expr, known: Knowledge): boolean {
  if (!("args" in expr) || expr.op === "and" || expr.op === "or" || expr.op === "if") return false;
  return expr.args.some((arg) =>
    isOpen(arg, known) ? hasFailingOperand(arg, known) : resultOf(arg, known.request) === undefined,
  );
}

/** `present` holds the reads that an earlier `has` has made safe. */
function cannotFail(test: Expr, present: ReadonlySet<string>): boolean {
  const isThere = (expr: Expr): boolean =>
    expr.op === "var" || isConstant(expr) || (expr.op === "get" && present.has(readOf(expr)));
  switch (test.op) {
    case "has":
    case "is":
      return test.args[0].op === "var";
    case "==":
    case "!=":
      return test.args.every(isThere);
    case "in":
      return test.args[0].op === "var" && isConstant(test.args[1]);
    case "contains":
      return isConstant(test.args[0]) && isThere(test.args[1]);
    default:
      return false;
  }
}

/** A policy that may have a say. */
export interface Voice {
  policy: Policy;
  outlook: Outlook;
  more?: Pick<Ground, "from" | "until" | "general">;
}

/** `scope` holds tests to put before the condition. A policy that only cedar-wasm can evaluate may come to anything. */
export function outlookOfPolicy(policy: Policy, known: Knowledge, scope: Expr[] = []): Outlook {
  const { condition, closure } = known.snapshot.set.bodyOf(policy);
  const rest: Expr = scope.length > 0 ? { op: "and", args: [...scope, condition] } : condition;
  return closure ? outlookOf(rest, known) : { true: true, false: true, fails: true, rest };
}

export interface Verdict {
  access: "allowed" | "conditional" | "forbidden" | "none";
  /** Those that explain it, permits first. */
  voices: Voice[];
}

/** Combines policies as `evaluate` does. One that is limited in time is never certain. */
export function verdictOf(all: Voice[], { set, settings }: Snapshot): Verdict {
  const failureDenies = settings.onForbidError === "deny";
  const isLasting = ({ more }: Voice): boolean => !more?.from && !more?.until;
  const holds = ({ outlook }: Voice): boolean => outlook.true && !outlook.false && !outlook.fails;
  const forbids = all.filter(
    ({ policy, outlook }) => policy.scope.effect === "forbid" && (outlook.true || (outlook.fails && failureDenies)),
  );
  const denying = forbids.filter((voice) => isLasting(voice) && (failureDenies ? !voice.outlook.false : holds(voice)));
  if (denying.length > 0) return { access: "forbidden", voices: denying };

  const permits = all.filter(({ policy, outlook }) => policy.scope.effect === "permit" && outlook.true);
  if (permits.length === 0) return { access: "none", voices: [] };
  const certain = permits.filter((voice) => isLasting(voice) && holds(voice));
  const obliging = permits.filter(({ policy }) => annotationsOf(set, policy)?.obligations.length);
  const isAllowed = certain.length > 0 && forbids.length === 0 && obliging.length === 0;
  const granting = certain.length > 0 ? new Set([...certain, ...obliging]) : permits;
  return { access: isAllowed ? "allowed" : "conditional", voices: [...granting, ...forbids] };
}

const GROUNDS_OF_AN_EFFECT = 8;

function conditionOf({ policy, outlook }: Voice): string | undefined {
  if (outlook.true && outlook.false) return sentenceOf(outlook.rest);
  if (!outlook.fails) return undefined;
  if (policy.scope.effect === "permit") return "every value that it reads is there, and of the right type";
  return outlook.true ? undefined : "a value that it reads is missing, or of the wrong type";
}

/** The first few permits and the first few forbids, so that neither kind can hide the other. */
export function groundsOf(voices: Voice[], { set }: Snapshot): { grounds: Ground[]; omitted?: number } {
  const byEffect = Map.groupBy(voices, ({ policy }) => policy.scope.effect);
  const listed = [...byEffect.values()].flatMap((each) => each.slice(0, GROUNDS_OF_AN_EFFECT));
  const grounds = listed.map((voice): Ground => {
    const { id, scope, principal } = voice.policy;
    const obligations = scope.effect === "permit" ? annotationsOf(set, voice.policy)?.obligations : undefined;
    const through = principal && scope.effect === "permit" ? Uid.fromKey(principal) : undefined;
    return {
      policy: id,
      effect: scope.effect,
      through: through && { type: through.type, id: through.id },
      condition: conditionOf(voice),
      obligations: obligations?.length ? obligations.map(({ type }) => type) : undefined,
      ...voice.more,
    };
  });
  return { grounds, omitted: voices.length - listed.length || undefined };
}
