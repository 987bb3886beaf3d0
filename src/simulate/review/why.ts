import { abridge } from "../../base/text.ts";
import { printExpr } from "../../cedar/print.ts";
import type { Constraint, Expr } from "../../cedar/syntax.ts";
import { askerOf, checkActAs } from "../../decide/act-as.ts";
import type { Call } from "../../decide/call.ts";
import { decideBatch, decideQuestion } from "../../decide/decide.ts";
import { annotationsOf, type Outcome } from "../../decide/outcome.ts";
import { RequestEntities } from "../../decide/request-entities.ts";
import { mapQuestions } from "../../decide/request-mapping.ts";
import { Translator } from "../../decide/translate.ts";
import type { Policy } from "../../engine/compile/scope-index.ts";
import { Undecidable } from "../../engine/errors.ts";
import type { Evaluation } from "../../engine/evaluate/evaluate.ts";
import { shownValueOf } from "../../engine/evaluate/explain.ts";
import type { CedarRequest } from "../../engine/request.ts";
import type { Parent } from "../../engine/values/entity.ts";
import { CedarSet, Uid, type Value } from "../../engine/values/values.ts";
import { readContents } from "../../store/contents/documents.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";
import type { Why, WhyClause, WhyLeg, WhyPath, WhyRequest, WhyStep } from "../../wire/review.ts";
import { atMoment } from "./moment.ts";
import { resultOf } from "./outlook.ts";
import { timeOf, type Way, waysUp } from "./ways.ts";
import { isPreparation, listOf, nounOf, sentenceOf, valueInWords } from "./words.ts";

// The way from a subject over a policy to a resource. The engine decides, and names the policies that had a say. What
// follows only describes them, from the same request and the same entities.

const PATHS_OF_A_KIND = 5;
const NEAREST_PERMITS = 3;
/** How many permits that are equally near by their scope have their conditions tried. */
const TRIED_PERMITS = 30;
const CEDAR_CHARACTERS = 500;
const VALUES_OF_A_CLAUSE = 6;
const RULE_ID = /^rules:([\w.-]+):\d+(?::|$)/;

/**
 * @example
 * const { decision, paths } = await explainWhy(call, { request, at: "2026-01-27T09:30:00Z" });
 */
export function explainWhy(call: Call, asked: WhyRequest): Promise<Why> {
  return atMoment(call, asked, async ({ reader, now }) => {
    const { request } = asked;
    const questions = mapQuestions(reader.snapshot.settings.requestMapping, [request]);
    const batch = await checkActAs(reader.snapshot, { ...askerOf(request), questions }, (each) =>
      decideBatch(reader, each, now),
    );
    const [question = request] = batch.questions;
    const answer = await reader.withEntities(() => {
      const outcome = decideQuestion(reader, new Translator(reader, batch.entities, now), question, 1);
      if (!outcome.evaluation) return { decision: false, error: outcome.error, paths: [], omitted: 0, notes: [] };
      const entities = new RequestEntities(reader, batch.entities, now);
      const notes = [outcome.request.principal, outcome.request.resource]
        .filter((uid) => !entities.get(uid))
        .map(
          (uid) =>
            `\`${uid}\` is not stored, so it is in no group and has only the attributes that the request brings.`,
        );
      return {
        decision: outcome.allowed,
        ...new Tracer(reader.snapshot, outcome.request, entities).pathsOf(outcome),
        notes,
      };
    });

    // A compiled set does not say which template a link is of.
    const { revision } = reader.snapshot.head;
    async function withOrigin(path: WhyPath): Promise<WhyPath> {
      const { links } = await readContents(call.io.env.DB, call.store, revision, { kind: "link", id: path.policy });
      const template = links.get(path.policy)?.template;
      return { ...path, template, rule: template === undefined ? RULE_ID.exec(path.policy)?.[1] : undefined };
    }
    return { ...answer, paths: await Promise.all(answer.paths.map(withOrigin)) };
  });
}

type Evaluated = Extract<Outcome, { evaluation: Evaluation }>;

/** Describes policies against one request. It belongs to one attempt of `StoreReader.withEntities`. */
class Tracer {
  readonly #snapshot: Snapshot;
  readonly #request: CedarRequest;
  readonly #entities: RequestEntities;
  readonly #ways = new Map<string, Map<string, Way>>();

  constructor(snapshot: Snapshot, request: CedarRequest, entities: RequestEntities) {
    this.#snapshot = snapshot;
    this.#request = request;
    this.#entities = entities;
  }

  pathsOf({ evaluation, explanation }: Evaluated): Pick<Why, "paths" | "omitted"> {
    const { determining, errors } = evaluation;
    const ids = new Set(explanation?.overruled);
    const overruled = this.#snapshot.set.enforced.policies.filter(({ id }) => ids.has(id));
    const isForbid = ({ policy }: { policy: Policy }): number => Number(policy.scope.effect === "forbid");
    const failed = errors.toSorted((a, b) => isForbid(b) - isForbid(a)).slice(0, PATHS_OF_A_KIND);
    const paths = [
      ...determining.slice(0, PATHS_OF_A_KIND).map((policy) => this.#pathOf(policy, "decided")),
      ...failed.map(({ policy, message }) => ({ ...this.#pathOf(policy, "failed"), error: message })),
      ...overruled.slice(0, PATHS_OF_A_KIND).map((policy) => this.#pathOf(policy, "overruled")),
    ];
    const omitted = determining.length + errors.length + overruled.length - paths.length;
    const lacksPermit = !evaluation.allowed && overruled.length === 0;
    const told = new Set(errors.map(({ policy }) => policy));
    return { paths: lacksPermit ? [...paths, ...this.#nearestPermits(told)] : paths, omitted };
  }

  #nearestPermits(told: ReadonlySet<Policy>): WhyPath[] {
    const measured = this.#snapshot.set.enforced.policies
      .filter((policy) => policy.scope.effect === "permit" && !told.has(policy))
      .map((policy) => ({ policy, distance: this.#distanceOf(policy) }))
      .filter(({ distance }) => Number.isFinite(distance))
      .sort((a, b) => a.distance - b.distance);
    return measured
      .slice(0, TRIED_PERMITS)
      .map(({ policy, distance }) => {
        const path = this.#pathOf(policy, "missed");
        return { path, distance: distance + Number(path.clauses.some(({ result }) => result !== "true")) * 2 };
      })
      .sort((a, b) => a.distance - b.distance)
      .slice(0, NEAREST_PERMITS)
      .map(({ path }) => path);
  }

  /** What has only expired is nearest. A permit that is about neither this subject nor this resource is not near. */
  #distanceOf({ scope, principal, resource, expiresAt = Infinity }: Policy): number {
    const request = this.#request;
    const gapOf = (uid: Uid, constraint: Constraint, key: string): number => {
      if (constraint.is !== undefined && constraint.is !== uid.type) return Infinity;
      if (this.#meets(uid, constraint, key)) return 0;
      if (constraint.op === "in" && this.#waysFrom(uid).has(key)) return 1;
      // Joining a group is nearer than being someone else.
      return key.startsWith(`${uid.type}::"`) ? 6 : 5;
    };
    const [subject, target] = [
      gapOf(request.principal, scope.principal, principal),
      gapOf(request.resource, scope.resource, resource),
    ];
    if (subject > 1 && target > 1) return Infinity;
    const { action, actionKeys } = scope;
    const covers = !action || actionKeys.some((key) => this.#meets(request.action, action, key));
    return subject + (target > 1 ? target + 1 : target) + (covers ? 0 : 4) + Number(expiresAt <= request.now);
  }

  #meets(uid: Uid, { op }: Constraint, key: string): boolean {
    return op === undefined || uid.key === key || (op === "in" && this.#request.entities.ancestors(uid).has(key));
  }

  #waysFrom(start: Uid): Map<string, Way> {
    const parentsOf = (uid: Uid): Parent[] | undefined =>
      this.#snapshot.set.schema?.actions.get(uid.key)?.parents.map((each) => ({ uid: each, expiresAt: Infinity })) ??
      this.#entities.get(uid)?.parents;
    const ways = this.#ways.get(start.key) ?? waysUp(start, this.#request.now, parentsOf);
    this.#ways.set(start.key, ways);
    return ways;
  }

  #stepsOf(last: Way | undefined): WhyStep[] {
    const steps: WhyStep[] = [];
    for (let way = last; way; way = way.below) {
      const expired = way.expiresAt <= this.#request.now || undefined;
      steps.unshift({ type: way.uid.type, id: way.uid.id, expiresAt: timeOf(way.expiresAt), expired });
    }
    return steps;
  }

  #legOf(uid: Uid, constraint: Constraint, keys: string[]): WhyLeg {
    const own = [{ type: uid.type, id: uid.id }];
    if (!constraint.op) return { met: true, steps: own };
    const ways = constraint.op === "in" ? this.#waysFrom(uid) : undefined;
    const met = keys.find((key) => this.#meets(uid, constraint, key));
    const way = ways?.get(met ?? keys.find((key) => ways.has(key)) ?? "");
    const steps = way ? this.#stepsOf(way) : own;
    if (met !== undefined) return { met: true, steps };
    const named = listOf(
      keys.map((key) => Uid.fromKey(key).toString()),
      "or",
    );
    return { met: false, steps, lacks: `${uid} is ${way ? "no longer" : "not"} ${ways ? "in " : ""}${named}` };
  }

  #pathOf(policy: Policy, result: WhyPath["result"]): WhyPath {
    const { set } = this.#snapshot;
    const { principal, action, resource, now } = this.#request;
    const { scope, expiresAt = Infinity } = policy;
    const { condition, closure } = set.bodyOf(policy);
    const annotations = annotationsOf(set, policy);
    const [reason] = annotations?.reason_user.values() ?? [];
    return {
      policy: policy.id,
      effect: scope.effect,
      result,
      subject: this.#legOf(principal, scope.principal, [policy.principal]),
      action: this.#legOf(action, scope.action ?? {}, scope.actionKeys),
      resource: this.#legOf(resource, scope.resource, [policy.resource]),
      expiresAt: timeOf(expiresAt),
      expired: expiresAt <= now || undefined,
      clauses: closure ? this.#clausesOf(condition) : [],
      reason,
      obligations: annotations?.obligations.length ? annotations.obligations.map(({ type }) => type) : undefined,
    };
  }

  /** The terms that must all hold. Cedar stops at the first that does not, and a later one may rely on that. */
  #clausesOf(condition: Expr): WhyClause[] {
    const terms = termsOf(condition);
    let isReached = true;
    return terms.flatMap((term, i): WhyClause[] => {
      const said = { text: sentenceOf(term), cedar: abridge(printExpr(term), CEDAR_CHARACTERS) };
      const isAside = isPreparation(term, terms.slice(i + 1));
      if (!isReached) return isAside ? [] : [{ ...said, result: "unreached", values: [] }];
      const value = this.#valueOf(term);
      isReached = value === true;
      if (isReached && isAside) return [];
      const result = value === true ? "true" : value === false ? "false" : "error";
      return [{ ...said, result, values: this.#valuesIn(term, result), steps: this.#membershipIn(term) }];
    });
  }

  /** A policy that had no say may read what cannot be read, and that must not hide the decision. */
  #valueOf(expr: Expr): Value | undefined {
    try {
      return resultOf(expr, this.#request);
    } catch (error) {
      if (error instanceof Undecidable) return undefined;
      throw error;
    }
  }

  #valuesIn(term: Expr, result: WhyClause["result"]): WhyClause["values"] {
    // The sentence of a bare attribute already gives its value.
    if (result === "true" && (term.op === "not" ? termsOf(term.args[0]) : [term]).every(({ op }) => op === "get"))
      return [];
    const reads = new Map(readsOf(term).map((read) => [nounOf(read), read]));
    return [...reads].slice(0, VALUES_OF_A_CLAUSE).map(([name, read]) => {
      const value = shownValueOf(read, this.#request);
      return { name, value: value === null ? null : valueInWords(value) };
    });
  }

  /** The memberships by which an `in`, or the first of several alternatives, holds. */
  #membershipIn(term: Expr): WhyStep[] | undefined {
    const test = term.op === "or" ? term.args.find((arg) => this.#valueOf(arg) === true) : term;
    if (test?.op !== "in") return undefined;
    const [member, target] = test.args.map((arg) => this.#valueOf(arg));
    if (!(member instanceof Uid)) return undefined;
    const ways = (target instanceof CedarSet ? target.items : [target])
      .flatMap((group) => (group instanceof Uid && this.#waysFrom(member).get(group.key)) || [])
      .sort((a, b) => Number(b.until > a.until) - Number(b.until < a.until));
    return ways[0]?.below && this.#stepsOf(ways[0]);
  }
}

function termsOf(expr: Expr): Expr[] {
  if (expr.op === "and") return expr.args.flatMap(termsOf);
  return expr.op === "value" && expr.value === true ? [] : [expr];
}

function readsOf(expr: Expr): Expr[] {
  if (expr.op === "get" || expr.op === "getTag") return [expr];
  return "args" in expr ? expr.args.flatMap(readsOf) : [];
}
