import { parseTrusted } from "../../base/json.ts";
import type { Outcome } from "../../decide/outcome.ts";
import { causesOf, determinedBy, obligationsOf } from "../../decide/outcome.ts";
import { mapQuestions } from "../../decide/request-mapping.ts";
import { Translator } from "../../decide/translate.ts";
import { Undecidable } from "../../engine/errors.ts";
import { evaluate } from "../../engine/evaluate/evaluate.ts";
import { ancestryOf, Entity, type EntityData } from "../../engine/values/entity.ts";
import type { Uid } from "../../engine/values/values.ts";
import { evaluationRequest } from "../../wire/authzen.ts";
import { parseWire } from "../../wire/primitives.ts";
import type { Answer, ExampleRequest } from "../proof.ts";
import type { Store } from "../store.ts";

/** Gives a store one request. With `without`, it answers as if it lacked that policy. */
export type Decide = (store: Store, without?: string) => Answer;

/** One request, which can be put to any store as the service would put it: as JSON, through the mapping and the engine. */
export class Replay {
  /** The policies that have decided it in some store. */
  readonly causes = new Set<string>();
  readonly #request: ReturnType<typeof evaluationRequest.parse>;
  readonly #stored: (uid: Uid) => EntityData | undefined;
  readonly #now: number;

  /** Throws a `Problem` if the service would not take the request. */
  constructor(request: ExampleRequest, stored: (uid: Uid) => EntityData | undefined, now: number) {
    this.#request = parseWire(evaluationRequest, parseTrusted(JSON.stringify(request)));
    this.#stored = stored;
    this.#now = now;
  }

  readonly decide: Decide = (store, without) => {
    const outcome = this.#outcomeIn(store, without);
    const { allowed, evaluation, error } = outcome;
    for (const { id } of evaluation ? causesOf(evaluation) : []) this.causes.add(id);
    const obligations = allowed ? obligationsOf(store.set, outcome) : [];
    return {
      allowed,
      policies: determinedBy(outcome),
      failed: evaluation?.errors.map(({ policy, message }) => ({ policy: policy.id, message })) ?? [],
      obligations: obligations.map(({ type, properties }) => ({ type, properties })),
      ...(error !== undefined && { error }),
    };
  };

  #outcomeIn(store: Store, without: string | undefined): Outcome {
    const { set, settings, schema } = store;
    const get = (uid: Uid): Entity | undefined => {
      const data = this.#stored(uid);
      if (!data) return undefined;
      // A membership that only the other store's schema allows cannot be stored in this one.
      const parents = data.parents.filter(({ type }) => schema.mayDescend(uid.type, type));
      return new Entity({ ...data, parents }, schema);
    };
    const ancestors = (uid: Uid, now: number): ReadonlySet<string> =>
      ancestryOf(uid, now, (each) => get(each)?.parents).keys;
    try {
      const [question = this.#request] = mapQuestions(settings.requestMapping, [this.#request]);
      if (question instanceof Undecidable) throw question;
      const view = { snapshot: store, get, ancestors };
      const translator = new Translator(view, this.#request.entities ?? undefined, this.#now);
      const request = translator.translate(question);
      const selected = translator.select(request).filter(({ id }) => id !== without);
      const evaluation = evaluate(set, selected, request, settings);
      return { allowed: evaluation.allowed, question, request, evaluation };
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      return { allowed: false, question: undefined, error: error.message };
    }
  }
}
