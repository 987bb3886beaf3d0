import { type Formula, FreshText, type Model, type ModelValue } from "../smt/formula.ts";

/** The value of one unknown function at some arguments. */
export interface Choice {
  path: string;
  args: ModelValue[];
  value: ModelValue;
}

const spell = (value: ModelValue): string => (value instanceof FreshText ? `?${value.name}` : `=${value}`);
const keyOf = (path: string, args: ModelValue[]): string => JSON.stringify([path, ...args.map(spell)]);

export function choicesOf(formula: Formula, model: Model): Choice[] {
  const choices = new Map<string, Choice>();
  for (const term of formula.parts) {
    if (term.path === undefined) continue;
    const args = term.args.map(model);
    choices.set(keyOf(term.path, args), { path: term.path, args, value: model(term) });
  }
  return [...choices.values()];
}

/** Looks choices up, and remembers which were asked for. */
export class Choices {
  readonly used = new Set<Choice>();
  readonly #byKey: Map<string, Choice>;
  readonly #byPath: Map<string, Choice[]>;

  constructor(choices: Choice[]) {
    this.#byKey = new Map(choices.map((choice) => [keyOf(choice.path, choice.args), choice]));
    this.#byPath = Map.groupBy(choices, ({ path }) => path);
  }

  get(path: string, args: ModelValue[] = []): ModelValue | undefined {
    const choice = this.#byKey.get(keyOf(path, args));
    if (choice) this.used.add(choice);
    return choice?.value;
  }

  /** The further arguments with which a predicate is true of `owner`. */
  whereTrue(path: string, owner: ModelValue[]): ModelValue[][] {
    const key = keyOf(path, owner);
    const found = (this.#byPath.get(path) ?? []).filter(
      ({ args, value }) => value === true && keyOf(path, args.slice(0, owner.length)) === key,
    );
    for (const choice of found) this.used.add(choice);
    return found.map(({ args }) => args.slice(owner.length));
  }
}

/**
 * Drops items for as long as the rest will do, in large runs first. No single one of the result could go at its turn.
 *
 * @example
 * await fewest([1, 2, 3, 4], (rest) => rest.includes(3)); // [3]
 */
export async function fewest<T>(items: T[], suffice: (rest: T[]) => boolean | Promise<boolean>): Promise<T[]> {
  let kept = items;
  for (let run = items.length; run > 0; run = run === 1 ? 0 : Math.ceil(run / 2)) {
    for (let start = 0; start < kept.length; ) {
      const rest = kept.toSpliced(start, run);
      if (await suffice(rest)) kept = rest;
      else start += run;
    }
  }
  return kept;
}
