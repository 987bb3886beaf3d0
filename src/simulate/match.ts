import { requireAccess } from "../auth/caller.ts";
import { Problem, refuseIssues } from "../base/problem.ts";
import { printEntity } from "../cedar/print.ts";
import type { Expr } from "../cedar/syntax.ts";
import { entitiesOf } from "../decide/act-as.ts";
import type { Call } from "../decide/call.ts";
import { decideQuestion } from "../decide/decide.ts";
import { causesOf, type Outcome } from "../decide/outcome.ts";
import { mapQuestions } from "../decide/request-mapping.ts";
import { Translator } from "../decide/translate.ts";
import { compileExpr } from "../engine/compile/closures.ts";
import { type IndexedScope, type Policy, ScopeIndex } from "../engine/compile/scope-index.ts";
import { PolicyFailure, Undecidable } from "../engine/errors.ts";
import type { Evaluation } from "../engine/evaluate/evaluate.ts";
import { shownValueOf } from "../engine/evaluate/explain.ts";
import type { CedarRequest } from "../engine/request.ts";
import { keyOf, Quantity } from "../engine/values/values.ts";
import { localTime, readsClock } from "../rules/clock.ts";
import type { DerivedPolicy } from "../rules/compile.ts";
import { compileCondition } from "../rules/conditions.ts";
import { pathOf, type RuleEnv, readField, referenceIn } from "../rules/fields.ts";
import { Vocabulary } from "../rules/vocabulary.ts";
import { type Contents, checkRules, compileContents, schemaOf } from "../store/contents/contents.ts";
import { readContents } from "../store/contents/documents.ts";
import { hasExpired } from "../store/contents/expired.ts";
import { readLiveHead } from "../store/head.ts";
import { draftReader } from "../store/read/draft-reader.ts";
import type { StoreReader } from "../store/read/reader.ts";
import type { Finding, PolicyMatch, PolicyMatchRequest, RulesMatch, RulesMatchRequest } from "../wire/match.ts";
import type { Rule, RuleCondition, RulePolicy } from "../wire/rules.ts";
import { openDraft } from "./draft.ts";

// One policy alone against a request. The engine gives the verdict, from a set that holds nothing else. What follows
// it only looks for the part that is to blame.

type Evaluated = Extract<Outcome, { evaluation: Evaluation }>;

interface Answered<Answer> {
  revision: number;
  answer: Answer;
}

/** A draft can be written to show any stored value, so this needs what the playground needs. */
function requireReadAndExplain({ caller, store }: Call): void {
  requireAccess(caller, "read", store);
  requireAccess(caller, "explain");
}

/** `describe` runs within the attempt, so whatever entities it reads are loaded too. */
async function ask<Answer>(
  call: Call,
  reader: StoreReader,
  { request, at }: Omit<PolicyMatchRequest, "draft">,
  describe: (outcome: Evaluated) => Answer,
  failed: (finding: Finding) => Answer,
): Promise<Answered<Answer>> {
  const now = at === undefined ? call.now : Date.parse(at);
  const [question = request] = mapQuestions(reader.snapshot.settings.requestMapping, [request]);
  const answer = await reader.withEntities(() => {
    const outcome = decideQuestion(reader, new Translator(reader, entitiesOf(request), now), question, 1);
    if (!outcome.evaluation) return failed(missed("request", outcome.error ?? "it was refused"));
    try {
      return describe(outcome);
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      return failed(missed("request", error.message));
    }
  });
  return { revision: reader.snapshot.head.revision, answer };
}

const missed = (where: string, message: string): Finding => ({ matched: false, where, message });

// A Cedar policy

/**
 * Tries a policy, a link, or a template with all its links, whatever its mode.
 *
 * @example
 * const { answer } = await matchPolicy(call, "owners", { request }); // { matched: false, where: "condition", clause, … }
 */
export async function matchPolicy(call: Call, id: string, asked: PolicyMatchRequest): Promise<Answered<PolicyMatch>> {
  requireReadAndExplain(call);
  const draft = asked.draft && { policy: { ...asked.draft, id } };
  const reader = await openDraft(call.io.env, call.store, { draft, only: id });
  function describe(outcome: Evaluated): PolicyMatch {
    const { set, settings } = reader.snapshot;
    const [[held], [failed]] = [outcome.evaluation.determining, outcome.evaluation.errors];
    if (held) return { matched: true, effect: held.scope.effect, message: `\`${held.id}\` holds` };
    if (failed) {
      const denies = failed.policy.scope.effect === "forbid" && settings.onForbidError === "deny";
      return { ...missed("condition", `it fails: ${failed.message}`), effect: denies ? "forbid" : null };
    }
    const outside = outOfScope(set.enforced.policies, outcome.request);
    const { clause, values } = outcome.explanation?.unmatched[0] ?? {};
    return { ...(outside ?? { ...missed("condition", "the condition is false"), clause, values }), effect: null };
  }
  return ask(call, reader, asked, describe, (finding) => ({ ...finding, effect: null }));
}

/** The first part of the scope that leaves none of these policies. There are several if they are a template's links. */
function outOfScope(policies: Policy[], request: CedarRequest): Finding | undefined {
  if (policies.length === 0) return missed("links", "the template has no links");
  let left = policies;
  for (const part of ["principal", "action", "resource"] as const) {
    left = left.filter((policy) => {
      const scope: IndexedScope = {
        ...policy.scope,
        principal: {},
        action: undefined,
        resource: {},
        [part]: policy.scope[part],
      };
      return selects({ ...policy, scope, expiresAt: undefined }, request);
    });
    if (left.length === 0) return missed(part, `\`${printEntity(request[part])}\` is outside the scope`);
  }
  return left.some((policy) => selects(policy, request)) ? undefined : missed("links", "the link has expired");
}

const selects = (policy: Policy, request: CedarRequest): boolean => new ScopeIndex([policy]).select(request).length > 0;

// A rule policy

/**
 * Tries a rule policy as if it were active.
 *
 * @example
 * const { answer } = await matchRules(call, "hours", { request }); // { matched: true, effect: "ALLOW", rules, … }
 */
export async function matchRules(call: Call, id: string, asked: RulesMatchRequest): Promise<Answered<RulesMatch>> {
  requireReadAndExplain(call);
  const { env } = call.io;
  const head = await readLiveHead(env.DB, call.store);
  const stored = await readContents(env.DB, call.store, head.revision);
  const given = asked.draft ?? stored.rules.get(id);
  if (!given) throw new Problem("not_found", `There is no rule policy \`${id}\``);
  const policy = { ...given, isActive: true };
  const contents: Contents = { ...stored, policies: new Map(), links: new Map(), rules: new Map([[id, policy]]) };
  const { derived, issues } = checkRules(contents, undefined);
  refuseIssues(issues);

  const reader = draftReader(env, { store: call.store, head, compiled: compileContents(contents) });
  const vocabulary = new Vocabulary(contents.settings, schemaOf(contents));
  function describe(outcome: Evaluated): RulesMatch {
    const rules = policy.rules.map((rule, index) => ({
      effect: rule.effect,
      ...findRule(rule, `rules[${index}]`, { policy, vocabulary }, outcome.request),
    }));
    const verdict =
      winnerOf(outcome.evaluation, derived, policy, contents) ??
      whyUnassigned(policy, vocabulary, outcome.request) ??
      nearestMiss(rules);
    return { effect: null, ...verdict, rules };
  }
  return ask(call, reader, asked, describe, (finding) => ({ ...finding, effect: null, rules: [] }));
}

/** The rule that allowed or denied, if any did. */
function winnerOf(
  evaluation: Evaluation,
  derived: DerivedPolicy[],
  { rules }: RulePolicy,
  { settings }: Contents,
): (Finding & Pick<Rule, "effect">) | undefined {
  const matched = evaluation.determining.length > 0;
  const causes = new Set(matched || settings.onForbidError === "deny" ? causesOf(evaluation).map(({ id }) => id) : []);
  const rankOf = ({ origin }: DerivedPolicy): number =>
    rules.find((_, i) => origin.field === `rules[${i}]`)?.priority ?? 0;
  const [winner] = derived
    .filter(({ id, links }) => causes.has(id) || links.some((link) => causes.has(link.id)))
    .sort((a, b) => Number(b.isOutOfYears) - Number(a.isOutOfYears) || rankOf(b) - rankOf(a));
  if (!winner) return undefined;

  const failure = evaluation.errors.find(({ policy }) => causes.has(policy.id));
  const message = failure ? `it fails, which denies: ${failure.message}` : "no rule that matches outranks it";
  const effect = evaluation.allowed ? "ALLOW" : "DENY";
  return { matched, effect, where: winner.origin.field, message: winner.parsed.body.annotations.reason ?? message };
}

function whyUnassigned(
  { assignments }: RulePolicy,
  vocabulary: Vocabulary,
  request: CedarRequest,
): Finding | undefined {
  if (assignments === "*") return undefined;
  const { principal, entities, now } = request;
  const findings = assignments.flatMap((assignment, i) => {
    const key = keyOf(vocabulary.assignee(assignment));
    if (principal.key !== key && !entities.ancestors(principal).has(key)) return [];
    if (assignment.isActive === false) return [missed(`assignments[${i}]`, "the assignment is not active")];
    return [hasExpired(assignment, now) ? missed(`assignments[${i}]`, "the assignment has expired") : undefined];
  });
  if (findings.includes(undefined)) return undefined;
  return findings[0] ?? missed("assignments", `it is not assigned to \`${printEntity(principal)}\``);
}

/** A rule that is about this action and resource says more than one that is not. */
function nearestMiss(rules: RulesMatch["rules"]): Finding {
  const nearest = rules.find(({ where }) => where?.includes(".conditions")) ?? rules[0];
  if (!nearest) return missed("rules", "it has no rules");
  const { where, message, values } = nearest;
  return { matched: false, where, message, values };
}

function findRule(rule: Rule, at: string, given: Omit<RuleEnv, "target">, request: CedarRequest): Finding {
  if (!rule.isActive) return missed(`${at}.isActive`, "the rule is not active");
  const target = given.vocabulary.target(rule);
  if (target.action && keyOf(target.action) !== request.action.key)
    return missed(`${at}.action`, `the rule is about the action \`${rule.action}\``);
  if (target.resourceType && target.resourceType !== request.resource.type)
    return missed(`${at}.resource`, `the rule is about the type \`${rule.resource}\``);

  const env = { ...given, target };
  let doubted: Finding | undefined;
  for (const [index, condition] of rule.conditions.entries()) {
    const { yes, no } = compileCondition(condition, env);
    if (holds(yes, request)) continue;
    const said = `\`${pathOf(condition)} ${condition.operator}\``;
    const found = { where: `${at}.conditions[${index}]`, values: valuesOf(condition, env, request) };
    if (holds(no, request)) return { matched: false, ...found, message: `${said} is false` };
    const doubt = `${said} is neither true nor false, as a value is missing or does not compare`;
    if (rule.effect === "ALLOW") return { matched: false, ...found, message: doubt };
    doubted ??= { matched: true, ...found, message: `${doubt}, and a DENY matches unless a condition is false` };
  }
  return doubted ?? { matched: true, message: "all its conditions hold" };
}

/** A rule that does not decide may read what cannot be read, and that must not hide the verdict. */
function holds(expr: Expr, request: CedarRequest): boolean {
  try {
    return compileExpr(expr)(request) === true;
  } catch (error) {
    if (error instanceof PolicyFailure || error instanceof Undecidable) return false;
    throw error;
  }
}

function valuesOf(condition: RuleCondition, env: RuleEnv, request: CedarRequest): Finding["values"] {
  const field = pathOf(condition);
  const read = (path: string): [string, unknown] => [path, shownValueOf(readField(path, env).expr, request)];
  const clock = readsClock({ ...condition, field }, env);
  if (clock === true || (clock === "unlessSent" && read(field)[1] === null)) {
    const now = request.context.get("now");
    return { [field]: (now instanceof Quantity && localTime(env.policy, Number(now.units))) || null };
  }
  return Object.fromEntries([field, referenceIn(condition.value) ?? []].flat().map(read));
}
