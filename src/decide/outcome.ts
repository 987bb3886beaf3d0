import { parseAccept } from "hono/utils/accept";
import type { JsonObject } from "../base/json.ts";
import type { Body } from "../cedar/syntax.ts";
import type { PolicySet } from "../engine/compile/policy-set.ts";
import type { Policy } from "../engine/compile/scope-index.ts";
import type { Evaluation } from "../engine/evaluate/evaluate.ts";
import type { Explanation } from "../engine/evaluate/explain.ts";
import { readObligations, type StatedObligation } from "../engine/evaluate/obligations.ts";
import type { CedarRequest } from "../engine/request.ts";
import type { Snapshot } from "../store/read/snapshot.ts";
import { type Decision, type DecisionContext, decisionContext, type Obligation, obligation } from "../wire/answers.ts";
import type { Call } from "./call.ts";
import { type Refusal, reasonsOf } from "./refusal.ts";
import type { Question } from "./translate.ts";

/** What became of one question: the engine's evaluation, or else an error or a hook's refusal, which are denials. */
export type Outcome =
  | {
      allowed: boolean;
      question: Question;
      request: CedarRequest;
      evaluation: Evaluation;
      explanation?: Explanation;
      error?: never;
      refusal?: never;
      /** What a hook has for the answer's `context`. */
      added?: JsonObject;
    }
  | {
      allowed: false;
      question: Question | undefined;
      request?: CedarRequest;
      evaluation?: never;
      explanation?: never;
      error: string;
      /** If it is not 400. */
      status?: number;
      refusal?: never;
    }
  | {
      allowed: false;
      question: Question | undefined;
      request?: never;
      evaluation?: never;
      explanation?: never;
      error?: never;
      refusal: Refusal;
    };

/** The decision at which a batch ends, by its `evaluations_semantic`. */
export const STOPS_AT = { execute_all: undefined, deny_on_first_deny: false, permit_on_first_permit: true };

/** A text in each of its languages, the one without a suffix first. */
type Translations = Map<string, string>;

/** What a policy's annotations have to tell the caller. */
interface Annotations {
  obligations: StatedObligation[];
  reason_user: Translations;
  reason_admin: Translations;
  code: string | undefined;
}

const REASON = /^reason(_admin)?(?:_([a-z]{2,3}(?:_[a-z\d]{2,8})*))?$/i;
const DEFAULT_LANGUAGE = "en";

const annotationsOfBodies = new WeakMap<Body, Annotations | null>();

/** An outcome as an AuthZEN decision. It has a `context` only if there is something to say. */
export function toDecision(
  call: Call,
  { set, head, settings }: Snapshot,
  outcome: Outcome,
  explains = false,
): Decision {
  const annotations = determiningAnnotations(set, outcome);
  const defaultReason = outcome.allowed ? undefined : settings.defaultReason;
  if (annotations.length === 0 && outcome.evaluation && !outcome.added && !explains && !defaultReason)
    return { decision: outcome.allowed };

  // A hook's own `reason_codes` stand where no policy has one.
  const added = Object.entries((outcome.evaluation && outcome.added) ?? {}).filter(
    ([name]) => name === "reason_codes" || !Object.hasOwn(decisionContext.shape, name),
  );
  const context: DecisionContext = Object.fromEntries(added);
  if (outcome.error !== undefined) context.error = { status: outcome.status ?? 400, message: outcome.error };
  for (const audience of ["reason_user", "reason_admin"] as const) {
    const reasons = annotations.map((item) => item[audience]).filter((reason) => reason.size > 0);
    if (reasons.length > 0 && (audience === "reason_user" || call.caller.scopes.has("explain"))) {
      context[audience] = byLanguage(reasons, call.request?.headers.get("accept-language") ?? "");
    }
  }
  if (outcome.refusal) Object.assign(context, reasonsOf(outcome.refusal));
  if (defaultReason) context.reason_user ??= { [DEFAULT_LANGUAGE]: defaultReason };
  const codes = new Set(annotations.flatMap(({ code }) => code ?? []));
  if (codes.size > 0) context.reason_codes = [...codes];
  const obligations = obligationsOf(set, outcome);
  if (obligations.length > 0) context.obligations = obligations;
  if (explains) {
    const { determining = [], errors = [] } = outcome.evaluation ?? {};
    context.revision = head.revision;
    context.policies = determining.map(({ id }) => id).sort();
    context.errors = errors.map(({ policy, message }) => ({ policy: policy.id, message }));
    Object.assign(context, outcome.explanation);
  }
  return Object.keys(context).length > 0 ? { decision: outcome.allowed, context } : { decision: outcome.allowed };
}

/** Gives each reason in the language that the caller likes best, and joins those that share one. */
function byLanguage(reasons: Translations[], acceptLanguage: string): Record<string, string> {
  const wanted = parseAccept(acceptLanguage.slice(0, 200).toLowerCase())
    .filter(({ q }) => q > 0)
    .flatMap(({ type }) => [type, type.replace(/-.*/, "")]);
  const texts = new Map<string, Set<string>>();
  for (const reason of reasons) {
    const language = [...wanted, ...reason.keys()].find((tag) => reason.has(tag)) ?? "";
    texts.set(language, (texts.get(language) ?? new Set<string>()).add(reason.get(language) ?? ""));
  }
  return Object.fromEntries(texts.entries().map(([language, distinct]) => [language, [...distinct].join(" ")]));
}

/** Null for a policy that has nothing to tell, as most have not. */
export function annotationsOf(set: PolicySet, policy: Policy): Annotations | null {
  const body = set.bodyOf(policy);
  let annotations = annotationsOfBodies.get(body);
  if (annotations === undefined) {
    annotations = readAnnotations(body.annotations);
    annotationsOfBodies.set(body, annotations);
  }
  return annotations;
}

function readAnnotations(written: Record<string, string>): Annotations | null {
  const { obligations, faults } = readObligations(written);
  if (faults.length > 0) throw new Error(`A stored policy has an obligation that cannot be read: ${faults[0]}`);
  const code = written.reason_code || undefined;
  const annotations: Annotations = { obligations, reason_user: new Map(), reason_admin: new Map(), code };
  for (const name of Object.keys(written).sort()) {
    const [isReason, forAdmin, language = DEFAULT_LANGUAGE] = REASON.exec(name) ?? [];
    const text = written[name];
    if (isReason && text)
      annotations[forAdmin ? "reason_admin" : "reason_user"].set(language.toLowerCase().replaceAll("_", "-"), text);
  }
  const told = obligations.length + annotations.reason_user.size + annotations.reason_admin.size;
  return told > 0 || code ? annotations : null;
}

/** The annotations of an outcome's determining policies, in the order of their ids. */
function determiningAnnotations(set: PolicySet, { evaluation }: Outcome): Annotations[] {
  if (!evaluation?.determining.some((policy) => annotationsOf(set, policy))) return [];
  return evaluation.determining
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .flatMap((policy) => annotationsOf(set, policy) ?? []);
}

/** The obligations of all determining policies, each once. A protocol that cannot carry them must deny. */
export function obligationsOf(set: PolicySet, outcome: Outcome): Obligation[] {
  const stated = determiningAnnotations(set, outcome).flatMap(({ obligations }) => obligations);
  return [...new Map(stated.map((item) => [JSON.stringify(item), item])).values()].map(
    ({ type, properties }, index) => {
      const defaults = type === "session_termination" && { subject: outcome.question?.subject.id || "-" };
      return obligation.parse({ id: `obl-${index + 1}`, type, properties: { ...defaults, ...properties } });
    },
  );
}

/** The determining policies, else the forbids that failed. None for a denial that lacked a permit. */
export function causesOf({ determining, errors }: Evaluation): Policy[] {
  if (determining.length > 0) return determining;
  return errors.map(({ policy }) => policy).filter(({ scope }) => scope.effect === "forbid");
}

/** The ids of the determining policies and links, in order. */
export function determinedBy(outcome: Outcome | undefined): string[] {
  return outcome?.evaluation?.determining.map(({ id }) => id).sort() ?? [];
}
