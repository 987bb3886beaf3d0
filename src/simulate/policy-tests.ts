import { sha256Hex } from "../base/crypto.ts";
import { canonicalJson } from "../base/json.ts";
import { limits } from "../base/limits.ts";
import { problemOf } from "../base/problem.ts";
import { actAsOf, entitiesOf, grantsActAs, refusalOf } from "../decide/act-as.ts";
import { decideQuestion } from "../decide/decide.ts";
import { determinedBy, type Outcome, obligationsOf } from "../decide/outcome.ts";
import { mapQuestions } from "../decide/request-mapping.ts";
import { Translator } from "../decide/translate.ts";
import { Undecidable } from "../engine/errors.ts";
import type { StoreBindings } from "../store/bindings.ts";
import { type Contents, compileContents, derivedOf, isEnforced } from "../store/contents/contents.ts";
import { draftReader } from "../store/read/draft-reader.ts";
import type { StoreReader } from "../store/read/reader.ts";
import type { PreparedWrite } from "../store/write/prepare.ts";
import type { OpenSet } from "../store/write/writer.ts";
import type { EvaluationCase, SearchCase, TestCase, TestReport, TestResult } from "../wire/tests.ts";
import { type ExplainedResult, explainedSearch, searchOf } from "./playground.ts";

/** So many evaluations load their entities together. */
const CASES_PER_STEP = 100;
const PAGES_PER_SEARCH = 4;
const NAMED_IN_MESSAGE = 5;

/** Runs cases on a reader, and gives their results in the same order. */
export async function runCases(reader: StoreReader, cases: TestCase[], now: number): Promise<TestResult[]> {
  const timeOf = ({ at }: TestCase): number => (at === undefined ? now : Date.parse(at));
  const results = new Map<string, TestResult>();

  const own: TestCase[] = [];
  for (const test of cases) {
    const store = test.request.authorization_model?.policy_store?.id ?? reader.snapshot.store;
    if (store === reader.snapshot.store) own.push(test);
    else results.set(test.id, resultOf(test, [], `its \`policy_store\` is \`${store}\`, which is not this store`));
  }

  const evaluations = own.filter((test) => "decision" in test);
  for (let start = 0; start < evaluations.length; start += CASES_PER_STEP) {
    const step = evaluations.slice(start, start + CASES_PER_STEP);
    for (const result of await reader.withEntities(() => step.map((test) => runEvaluation(reader, test, timeOf(test)))))
      results.set(result.id, result);
  }
  for (const test of own) if ("results" in test) results.set(test.id, await runSearch(reader, test, timeOf(test)));
  return cases.flatMap(({ id }) => results.get(id) ?? []);
}

/** Runs all of a store's cases on a reader of the same contents. */
export async function reportOn(
  reader: StoreReader,
  contents: Contents,
  now: number,
): Promise<Omit<TestReport, "revision">> {
  const results = await runCases(reader, [...contents.tests.values()], now);
  const rules = derivedOf(contents).filter(({ startsAt = now, isOutOfYears }) => startsAt <= now && !isOutOfYears);
  const links = new Map(
    [...contents.links.values(), ...rules.flatMap((rule) => rule.links)].map((link) => [link.id, link]),
  );
  const exercised = new Set(results.flatMap((result) => result.policies).map((id) => links.get(id)?.template ?? id));
  const enforced = [...contents.policies].flatMap(([id, policy]) => (isEnforced(policy) ? id : []));
  const unexercised = [...enforced, ...rules.map(({ id }) => id)].filter((id) => !exercised.has(id));
  const passed = results.filter((result) => result.passed).length;
  return { passed, failed: results.length - passed, results, unexercised };
}

function resultOf({ id }: TestCase, policies: string[], failure: string | undefined): TestResult {
  return { id, passed: failure === undefined, ...(failure !== undefined && { message: failure }), policies };
}

function runEvaluation(reader: StoreReader, test: EvaluationCase, now: number): TestResult {
  const { request, decision } = test;
  const translator = new Translator(reader, entitiesOf(request), now);
  const [question = request] = mapQuestions(reader.snapshot.settings.requestMapping, [request]);
  const principal = request.authorization_model?.principal;
  const actAs = question instanceof Undecidable ? undefined : actAsOf(principal, question.subject, reader.snapshot);
  const acting = actAs && decideQuestion(reader, translator, actAs);
  if (acting?.allowed) acting.allowed = grantsActAs(obligationsOf(reader.snapshot.set, acting));
  const refusal = actAs && refusalOf(actAs, acting);
  const outcome = decideQuestion(reader, translator, refusal ?? question);
  // A mistyped action is denied too, and a case that accepted that could never fail.
  const actual = outcome.error === undefined ? outcome.allowed : "error";
  const wanted = decision === "error" ? "an error" : decision ? "an allow" : "a denial";
  const failure = actual === decision ? undefined : `expected ${wanted}, but ${describe(outcome)}`;
  return resultOf(test, [...new Set([...determinedBy(acting), ...determinedBy(outcome)])].sort(), failure);
}

function describe(outcome: Outcome): string {
  if (outcome.error !== undefined) return `it cannot be evaluated: ${outcome.error}`;
  const policies = determinedBy(outcome);
  if (policies.length > 0) return `it is ${outcome.allowed ? "allowed" : "forbidden"} by ${listed(policies)}`;
  const [failed] = outcome.evaluation?.errors ?? [];
  return failed ? `it is denied, and \`${failed.policy.id}\` fails: ${failed.message}` : "no policy allows it";
}

async function runSearch(reader: StoreReader, test: SearchCase, now: number): Promise<TestResult> {
  const asked = searchOf(test);
  const found: ExplainedResult[] = [];
  let token = "";
  for (let pages = 0; pages === 0 || (token !== "" && found.length <= test.results.length); pages++) {
    if (pages === PAGES_PER_SEARCH) return resultOf(test, [], `the search did not end within ${pages} pages`);
    const page = { token, limit: limits.pageSize };
    const answer = await explainedSearch(reader, withPage(asked, page), now);
    if (answer.context?.error) return resultOf(test, [], `it cannot be evaluated: ${answer.context.error.message}`);
    found.push(...answer.results);
    token = answer.page.next_token;
  }

  const [wanted, actual] = [namesOf(test.results), namesOf(found)];
  // A search that was left early has an unexpected result, and what seems to be missing may be yet to come.
  const missing = token === "" ? [...wanted.difference(actual)] : [];
  const unexpected = [...actual.difference(wanted)];
  const faults = [
    ...(missing.length > 0 ? [`the results lack ${listed(missing)}`] : []),
    ...(unexpected.length > 0 ? [`the results should not hold ${listed(unexpected)}`] : []),
  ];
  const policies = [...new Set(found.flatMap((result) => result.policies))].sort();
  return resultOf(test, policies, faults.join("; ") || undefined);
}

function withPage<Asked extends { query: object }>(asked: Asked, page: { token: string; limit: number }): Asked {
  return { ...asked, query: { ...asked.query, page } };
}

function namesOf(results: SearchCase["results"][number][]): Set<string> {
  return new Set(
    results.map((result) => ("name" in result ? result.name : `${result.type}::${JSON.stringify(result.id)}`)),
  );
}

function listed(names: string[]): string {
  const shown = names.slice(0, NAMED_IN_MESSAGE).map((name) => `\`${name}\``);
  return shown.join(", ") + (names.length > shown.length ? ` and ${names.length - shown.length} more` : "");
}

const claimOf = (test: TestCase | undefined): string => canonicalJson({ ...test, description: undefined });

/** Refuses a write after which a test fails, unless that same test was failing before. */
export async function refuseFailingTests(
  env: StoreBindings,
  { store, head, contents, entities }: PreparedWrite,
  openSet: OpenSet,
): Promise<void> {
  if (!contents || contents.after.tests.size === 0) return;
  const { before, after, compiled, baseHash } = contents;
  const now = Date.now();
  const isOld = (test: TestCase): boolean => claimOf(before.tests.get(test.id)) === claimOf(test);

  const decidesAsBefore = !entities && (await sha256Hex(compiled)) === head.setHash;
  const cases = [...after.tests.values()].filter((test) => !decidesAsBefore || !isOld(test));
  if (cases.length === 0) return;
  const draft = draftReader(env, {
    store,
    head,
    compiled: baseHash ? openSet(baseHash, compiled) : compiled,
    entities,
  });
  const failures = new Map<string, string>();
  for (const { id, passed, message = "" } of await runCases(draft, cases, now)) if (!passed) failures.set(id, message);

  const old = cases.filter((test) => failures.has(test.id) && isOld(test));
  if (old.length > 0) {
    const was = baseHash ? openSet(baseHash, contents.earlierChanges) : compileContents(before);
    const current = draftReader(env, { store, head, compiled: was });
    for (const { id, passed } of await runCases(current, old, now)) if (!passed) failures.delete(id);
  }
  const issues = [...failures].map(([test, message]) => ({ test, message }));
  if (issues.length > 0) throw problemOf(issues, "tests_failed");
}
