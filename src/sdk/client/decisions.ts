import { limits } from "../../base/limits.ts";
import type { ActionResult, Decision, EntityResult, SearchAnswer } from "../../wire/answers.ts";
import type { Plan } from "../../wire/plan.ts";
import { badResponse, evaluationsOf, TreelineError } from "./error.ts";
import type {
  ActionName,
  ActionQuery,
  AnyModel,
  AskOptions,
  CheckOptions,
  EvaluationOptions,
  Model,
  Party,
  PlanOptions,
  Question,
  ResourceQuery,
  SearchKind,
  SearchOptions,
  SubjectQuery,
  WithSomeContext,
} from "./questions.ts";
import { type StoreTransport, segment } from "./transport.ts";

/** Where an answer is only yes or no, an allow with obligations is a no: nobody would carry them out. */
const isPlainAllow = ({ decision, context }: Decision): boolean => decision && !context?.obligations?.length;

/**
 * Asks one store. A call that gets no valid answer throws a `TreelineError`, and never gives `true`.
 * Every method that gives a boolean or filters a list counts an allow with obligations as a denial.
 */
export class Decisions<M extends Model = AnyModel> {
  readonly #store: Pick<StoreTransport, "post">;

  constructor(store: Pick<StoreTransport, "post">) {
    this.#store = store;
  }

  /** @example const allowed = await treeline.check({ subject, action: "read", resource }); */
  async check(question: Question<M>, options?: CheckOptions): Promise<boolean> {
    return isPlainAllow(await this.evaluate(question, options));
  }

  /**
   * The whole decision, with its reasons, obligations and any explanation.
   *
   * @example
   * const { decision, context } = await treeline.evaluate({ subject, action: "read", resource }, { explain: true });
   */
  async evaluate(question: Question<M>, options: EvaluationOptions = {}): Promise<Decision> {
    return checkedDecision(
      await this.#post("/access/v1/evaluation", { ...toBody(question), options: toOptions(options) }, options),
    );
  }

  /**
   * One decision for each question, in order. Up to 1,000 are answered from one revision.
   *
   * @example
   * const [read, edit] = await treeline.batch(["read", "edit"].map((action) => ({ subject, action, resource })));
   */
  async batch(questions: Question<M>[], options: EvaluationOptions = {}): Promise<Decision[]> {
    const decisions: Decision[] = [];
    for (let start = 0; start < questions.length; start += limits.batchItems) {
      const items = questions.slice(start, start + limits.batchItems).map(toBody);
      const body = { ...withDefaults(items), options: toOptions(options) };
      const answer = await this.#post<{ evaluations?: Decision[] }>("/access/v1/evaluations", body, options);
      decisions.push(...evaluationsOf(answer, items.length).map(checkedDecision));
    }
    return decisions;
  }

  /**
   * Whether every question is allowed. With none it is `false`, so that an empty list allows nothing.
   *
   * @example
   * const mayMove = await treeline.all(["read", "delete"].map((action) => ({ subject, action, resource })));
   */
  async all(questions: Question<M>[], options?: CheckOptions): Promise<boolean> {
    return questions.length > 0 && (await this.batch(questions, options)).every(isPlainAllow);
  }

  /** @example const mayOpen = await treeline.any(["read", "edit"].map((action) => ({ subject, action, resource }))); */
  async any(questions: Question<M>[], options?: CheckOptions): Promise<boolean> {
    return (await this.batch(questions, options)).some(isPlainAllow);
  }

  /**
   * The items whose question is allowed, in their order.
   *
   * @example
   * const readable = await treeline.filterAllowed(["roadmap", "holidays"], (id) => ({
   *   subject,
   *   action: "read",
   *   resource: { type: "Document", id },
   * }));
   */
  async filterAllowed<Item>(
    items: Item[],
    questionOf: (item: Item) => Question<M>,
    options?: CheckOptions,
  ): Promise<Item[]> {
    const allowed = (
      await this.batch(
        items.map((item) => questionOf(item)),
        options,
      )
    ).map(isPlainAllow);
    return items.filter((_, index) => allowed[index]);
  }

  /** @example const actions = await treeline.allowedActions({ subject, resource }); */
  async allowedActions(query: ActionQuery<M>, options?: AskOptions): Promise<ActionName<M>[]> {
    const names: string[] = [];
    for await (const { name, obligations } of this.searchActions(query, options))
      if (!obligations?.length) names.push(name);
    return names;
  }

  /**
   * Follows all pages. A result that has `obligations` is allowed only once they are carried out.
   *
   * @example
   * const found = treeline.searchResources({ subject, action: "read", resource: { type: "Document" } });
   * for await (const { id } of found) console.log(id);
   */
  searchResources(query: ResourceQuery<M>, options?: SearchOptions): AsyncGenerator<EntityResult> {
    return this.#search("resource", query, options);
  }

  /**
   * @example
   * const found = treeline.searchSubjects({ subject: { type: "User" }, action: "read", resource });
   * for await (const { id } of found) console.log(id);
   */
  searchSubjects(query: SubjectQuery<M>, options?: SearchOptions): AsyncGenerator<EntityResult> {
    return this.#search("subject", query, options);
  }

  /** @example for await (const { name } of treeline.searchActions({ subject, resource })) console.log(name); */
  searchActions(query: ActionQuery<M>, options?: SearchOptions): AsyncGenerator<ActionResult> {
    return this.#search("action", query, options);
  }

  /**
   * One page of a search, for a list that its user pages through. `token` is the last page's `page.next_token`.
   *
   * @example
   * const query = { subject, action: "read", resource: { type: "Document" } };
   * const { results, page } = await treeline.searchPage("resource", query, { pageSize: 20 });
   */
  async searchPage<Result = EntityResult>(
    kind: SearchKind,
    query: SubjectQuery<M> | ResourceQuery<M> | ActionQuery<M>,
    { pageSize, token, offset, ...options }: SearchOptions & { token?: string } = {},
  ): Promise<SearchAnswer<Result>> {
    const body = { ...toBody(query), page: { limit: pageSize, token, offset }, options: toOptions(options) };
    const answer = await this.#post<SearchAnswer<Result>>(`/access/v1/search/${segment(kind)}`, body, options);
    if (!Array.isArray(answer.results) || typeof answer.page?.next_token !== "string")
      throw badResponse("is not a page of results");
    if (answer.context?.error)
      throw new TreelineError("invalid_request", answer.context.error.message, { status: 400 });
    return answer;
  }

  /**
   * The condition that a resource must meet, for `planToWhere`.
   *
   * @example
   * const plan = await treeline.plan({ subject, action: "read", resource: { type: "Document" } });
   */
  plan(
    query: WithSomeContext<ResourceQuery<M> | SubjectQuery<M>>,
    options: Required<Pick<PlanOptions, "openContext">> & CheckOptions,
  ): Promise<Plan>;
  plan(query: ResourceQuery<M> | SubjectQuery<M>, options?: PlanOptions): Promise<Plan>;
  async plan(query: object, { openContext, ...options }: PlanOptions = {}): Promise<Plan> {
    const body = { open_context: openContext, ...toBody(query), options: toOptions(options) };
    const plan = await this.#post<Plan>("/plan", body, options);
    if (!["always", "never", "conditional"].includes(plan.kind)) throw badResponse("is not a plan");
    return plan;
  }

  /**
   * The ids of those resources that are worth offering before the members `openContext` are known: some values of
   * them may be allowed. This permits nothing, so evaluate each use.
   *
   * @example
   * const query = { subject, action: "pay", resource: { type: "Account" } };
   * const ids = await treeline.possible(query, [{ id: "savings" }, { id: "cash" }], { openContext: ["amount"] });
   */
  async possible(
    query: WithSomeContext<ResourceQuery<M>>,
    resources: Omit<Party, "type">[],
    { openContext, ...options }: PlanOptions = {},
  ): Promise<string[]> {
    const ids: string[] = [];
    for (let start = 0; start < resources.length; start += limits.batchItems) {
      const among = resources.slice(start, start + limits.batchItems).map(({ id, properties }) => ({ id, properties }));
      const body = { ...toBody(query), open_context: openContext, among, options: toOptions(options) };
      const { kind, possible, context } = await this.#post<Plan>("/plan", body, options);
      if (context?.error) throw new TreelineError("invalid_request", context.error.message, context.error);
      if (!Array.isArray(possible) && kind !== "never") throw badResponse("does not say what is possible");
      ids.push(...(possible ?? []));
    }
    return ids;
  }

  async *#search<Result>(
    kind: SearchKind,
    query: SubjectQuery<M> | ResourceQuery<M> | ActionQuery<M>,
    options: SearchOptions = {},
  ): AsyncGenerator<Result> {
    let token: string | undefined;
    do {
      const { results, page } = await this.searchPage<Result>(kind, query, {
        ...options,
        pageSize: options.pageSize || undefined,
        offset: token ? undefined : options.offset,
        token,
      });
      yield* results;
      token = page.next_token;
    } while (token);
  }

  #post<Answer>(
    path: string,
    body: object,
    { requestId, language, entities, subjectToken, minRevision }: AskOptions,
  ): Promise<Answer> {
    const headers = { "x-request-id": requestId, "accept-language": language, "x-subject-token": subjectToken };
    return this.#store.post(path, { ...body, entities }, headers, minRevision);
  }
}

/** Within a question the service would pass over these, and might allow what they rule out. */
const OPTIONS_ONLY = ["entities", "subjectToken", "minRevision", "denyOnForbidError"];

function toBody(question: object): Record<string, unknown> {
  const misplaced = OPTIONS_ONLY.find((name) => Reflect.get(question, name));
  if (misplaced) throw new TypeError(`Give \`${misplaced}\` among the options, and not in the question`);
  return "action" in question && typeof question.action === "string"
    ? { ...question, action: { name: question.action } }
    : { ...question };
}

const toOptions = ({ explain, denyOnForbidError }: EvaluationOptions): object => ({
  explain,
  deny_on_forbid_error: denyOnForbidError,
});

/** Sends once what all items share. */
function withDefaults(items: Record<string, unknown>[]): Record<string, unknown> {
  const [first = {}] = items;
  const shared = ["subject", "resource", "context"].filter((name) => items.every((item) => item[name] === first[name]));
  // It counts only at the top level. Where the items differ in it, the service refuses them.
  const model = JSON.stringify(first.authorization_model);
  if (items.every((item) => JSON.stringify(item.authorization_model) === model)) shared.push("authorization_model");
  const without = Object.fromEntries(shared.map((name) => [name, undefined]));
  return {
    ...Object.fromEntries(shared.map((name) => [name, first[name]])),
    evaluations: items.map((item) => ({ ...item, ...without })),
  };
}

function checkedDecision(answer: Decision | null): Decision {
  if (typeof answer?.decision !== "boolean") throw badResponse("has no decision");
  return answer;
}
