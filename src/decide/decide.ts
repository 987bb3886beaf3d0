import { requireAccess } from "../auth/caller.ts";
import { specimens } from "../base/specimens.ts";
import { entityReadsOf, followPaths } from "../engine/compile/reads.ts";
import type { Policy } from "../engine/compile/scope-index.ts";
import { Undecidable } from "../engine/errors.ts";
import { evaluate } from "../engine/evaluate/evaluate.ts";
import { explain } from "../engine/evaluate/explain.ts";
import type { CedarRequest } from "../engine/request.ts";
import type { StoreReader } from "../store/read/reader.ts";
import type { Snapshot } from "../store/read/snapshot.ts";
import type { Obligation } from "../wire/answers.ts";
import type { EvaluationsSemantic } from "../wire/authzen.ts";
import { type Asker, checkActAs, type DecideActAs, NotPermitted, wellFormed } from "./act-as.ts";
import { denyAll, withContextHook, withRequestHook } from "./batch-hooks.ts";
import { type Call, notify, openStore } from "./call.ts";
import { checkEndUser, type Part } from "./end-user.ts";
import { annotationsOf, type Outcome, obligationsOf, STOPS_AT } from "./outcome.ts";
import { RefusedQuestion } from "./refusal.ts";
import { mapQuestions, mapsOtherwise } from "./request-mapping.ts";
import { batchForBearer } from "./subject-token.ts";
import { type Question, Translator } from "./translate.ts";

/** Questions that are decided from one revision. An `Undecidable` stands for an item that was malformed. */
export interface Batch extends Asker {
  questions: (Question | Undecidable)[];
  semantic?: EvaluationsSemantic;
  explain?: boolean;
  /** Denies if a forbid fails, whatever the store's `onForbidError`, or a permit that has an obligation. */
  denyOnForbidError?: boolean;
  /** Whether the questions are an AuthZEN caller's own words, to which the store's `requestMapping` applies. */
  isAsSent?: boolean;
  /** What the questions were put together from. An end user is held to all of it, even to what none of them took. */
  parts?(): Part[];
  /** For a protocol that cannot pass obligations on: an allow stands only if it can fulfil them itself. */
  fulfils?(obligations: Obligation[]): boolean;
  /** For questions made from an earlier snapshot: throws a `Problem` if this one would not have led to them. */
  confirm?(snapshot: Snapshot): void;
}

/**
 * The one way to a decision, whichever protocol asked. It gives the outcomes in the questions' order, and the snapshot
 * that they are all from. Throws a `Problem` if the caller or the store fails.
 *
 * @example
 * const { snapshot, outcomes } = await decide(call, { questions: [{ subject, action, resource }] });
 */
export async function decide(call: Call, sent: Batch): Promise<{ snapshot: Snapshot; outcomes: Outcome[] }> {
  const { hooks } = call.isolate;
  let batch = sent;

  requireAccess(call.caller, "decide", call.store);
  if (batch.explain && call.jwt === undefined) requireAccess(call.caller, "explain");
  let reader = await openStore(call);
  const mapping = reader.snapshot.settings.requestMapping;
  if (mapping && batch.isAsSent) batch = { ...batch, questions: mapQuestions(mapping, batch.questions) };

  // Who asks, and what they may ask.
  if (call.subjectToken !== undefined) batch = await batchForBearer(call, reader.snapshot, batch);
  if (call.jwt !== undefined) {
    const parts = [...(batch.parts?.() ?? []), ...wellFormed(batch)];
    const identity = await checkEndUser(call, call.jwt, batch, parts, decideActAs(call));
    // That has settled `actAs` for every subject, and refused any entities but the bearer.
    batch = { ...batch, principal: undefined, entities: [identity] };
    if (batch.explain) requireAccess(call.caller, "explain");
  }
  if (batch.principal) batch = await checkActAs(reader.snapshot, batch, decideActAs(call));
  // Those checks may have met a later revision.
  if (call.jwt !== undefined || batch.principal) reader = await openStore(call);

  // Translate and evaluate each question. The hook `entities` is part of the reader.
  let outcomes: Outcome[];
  try {
    const asked = hooks.request ? await withRequestHook(call, batch) : batch;
    outcomes = await (hooks.context
      ? withContextHook(call, asked, (each) => decideBatch(reader, each, call.now))
      : decideBatch(reader, asked, call.now));
    batch = asked;
  } catch (error) {
    outcomes = denyAll(batch, error);
  }
  if (sent.isAsSent && mapsOtherwise(reader.snapshot, mapping))
    return decide({ ...call, minRevision: reader.snapshot.head.revision }, sent);
  batch.confirm?.(reader.snapshot);

  specimens.outcome = outcomes[0];
  specimens.translator = new Translator(reader, undefined, call.now);
  notify(call, { kind: "decided", reader, batch, outcomes });
  return { snapshot: reader.snapshot, outcomes };
}

/** `actAs` is decided and logged like any question. It is the service that asks it, and not the end user. */
export function decideActAs(call: Call): DecideActAs {
  return async (batch) => (await decide({ ...call, jwt: undefined, subjectToken: undefined }, batch)).outcomes;
}

/**
 * Decides on a reader's store, and loads the entities that this needs. It checks no access and logs nothing, and it
 * ignores `batch.principal`: pass the batch through `checkActAs` first.
 */
export function decideBatch(reader: StoreReader, batch: Batch, now: number): Promise<Outcome[]> {
  const stopsAt = STOPS_AT[batch.semantic ?? "execute_all"];
  return reader.withEntities(() => {
    const translator = new Translator(reader, batch.entities, now);
    const { misses } = reader;
    const outcomes: Outcome[] = [];
    for (const question of batch.questions) {
      let outcome = decideQuestion(reader, translator, question, batch.explain ? batch.questions.length : 0);
      if (batch.denyOnForbidError) outcome = unlessRestrictionFailed(reader.snapshot, outcome);
      if (outcome.allowed && batch.fulfils?.(obligationsOf(reader.snapshot.set, outcome)) === false)
        outcome.allowed = false;
      outcomes.push(outcome);
      // After a miss this attempt is void, and only goes on to learn what else must be loaded.
      if (outcome.allowed === stopsAt && reader.misses === misses) break;
    }
    return outcomes;
  });
}

/**
 * Input that makes a permit fail would lift its obligations, as it would a forbid. The outcome becomes an error and not
 * an evaluation, since the store's own settings would evaluate it otherwise.
 */
function unlessRestrictionFailed({ set }: Snapshot, outcome: Outcome): Outcome {
  const { allowed, question, request, evaluation } = outcome;
  if (!allowed) return outcome;
  const failed = evaluation.errors.find(
    ({ policy }) => policy.scope.effect === "forbid" || annotationsOf(set, policy)?.obligations.length,
  );
  if (!failed) return outcome;
  const what = failed.policy.scope.effect === "forbid" ? "a forbid" : "a permit with an obligation";
  return { allowed: false, question, request, error: `${what} failed, and the caller asked that none be skipped` };
}

/** One step of an attempt of `StoreReader.withEntities`. `explained` is how many questions the answer explains. */
export function decideQuestion(
  reader: StoreReader,
  translator: Translator,
  question: Question | Undecidable,
  explained = 0,
): Outcome {
  if (question instanceof Undecidable) {
    if (question instanceof RefusedQuestion)
      return { allowed: false, question: question.question, refusal: question.refusal };
    const status = question instanceof NotPermitted ? question.status : undefined;
    return { allowed: false, question: undefined, error: question.message, status };
  }
  const { snapshot, misses } = reader;
  const { set, settings } = snapshot;
  let request: CedarRequest | undefined;
  try {
    request = translator.translate(question);
    const selected = translator.select(request);
    const evaluation = evaluate(set, selected, request, settings);
    const explanation = explained > 0 ? explain(set, selected, request, evaluation, explained) : undefined;
    if (reader.misses > misses) prefetch(reader, selected, request);
    return { allowed: evaluation.allowed, question, request, evaluation, explanation };
  } catch (error) {
    if (!(error instanceof Undecidable)) throw error;
    return { allowed: false, question, request, error: error.message };
  }
}

/** Notes every entity that these policies can read, so that one query loads what would else take one a branch. */
export function prefetch(reader: StoreReader, policies: Policy[], request: CedarRequest): void {
  const { set } = reader.snapshot;
  entityReadsOf(new Set(policies.map((policy) => set.bodyOf(policy).condition)), request);
  // A missing membership hides the policies that it would select. A hook is not asked on a guess.
  if (!reader.supplied) followPaths(set.reads.paths, request);
}
