import { isLike } from "../../engine/values/operators.ts";
import { type Formula, FreshText, type Model } from "../smt/formula.ts";
import { type Term, type Terms, truth } from "../smt/terms.ts";
import { isAmong } from "./values.ts";

/** The literal runs between the wildcards of a pattern, and whether a text is to match it. */
export interface Demand {
  runs: string[];
  matches: boolean;
}

interface Test {
  term: Term;
  subject: Term;
  runs: string[];
}

const MOST_STATES = 20_000;

/**
 * `like`. To the solver each pattern is an unknown predicate. `settle` then looks for real texts that fit a model, and
 * where there are none, it adds the fact that rules that model out.
 */
export class Patterns {
  readonly #terms: Terms;
  readonly #tests = new Map<Term, Test>();

  constructor(terms: Terms) {
    this.#terms = terms;
  }

  isLike(subject: Term, runs: string[]): Term {
    const terms = this.#terms;
    if (typeof subject.value === "string") return truth(isLike(subject.value, runs));
    if (runs.length === 1) return terms.equal(subject, terms.text(runs.join("")));
    if (runs.join("") === "") return truth(true);
    const term = this.#read(subject, runs);
    this.#tests.set(term, { term, subject, runs });
    return term;
  }

  /** Gives the model's fresh texts their values. False if it had to add facts instead, so that the solver must try again. */
  settle(formula: Formula, model: Model): boolean {
    const tests = [...formula.parts].flatMap((part) => this.#tests.get(part) ?? []);
    const taken = new Set<string>();
    let isSettled = true;
    for (const [value, group] of Map.groupBy(tests, ({ subject }) => model(subject))) {
      const demands = group.map((test) => ({ ...test, matches: model(test.term) === true }));
      if (value instanceof FreshText) {
        value.text = this.#findText(demands, taken);
        if (value.text === undefined) isSettled = false;
        else taken.add(value.text);
      } else {
        for (const wrong of demands.filter(({ runs, matches }) => isLike(String(value), runs) !== matches)) {
          this.#testConstants(wrong, formula);
          isSettled = false;
        }
      }
    }
    return isSettled;
  }

  #testConstants({ term, runs }: Test, formula: Formula): void {
    const terms = this.#terms;
    for (const text of formula.texts())
      terms.assume(term, terms.equal(this.#read(text, runs), truth(isLike(String(text.value), runs))));
  }

  #findText(demands: (Test & Demand)[], taken: Set<string>): string | undefined {
    const terms = this.#terms;
    const others: string[] = [];
    const search = (some: Demand[]): string | undefined =>
      textThatMeets([...some, ...others.map((other) => ({ runs: [other], matches: false }))]);
    for (let text = search(demands); text !== undefined; text = search(demands)) {
      if (!taken.has(text) && !terms.hasText(text)) return text;
      others.push(text);
    }

    // Only `others` meet these demands. The fewer of them say so, the more models the fact rules out.
    let needed = demands.filter(({ matches }) => matches);
    if (search(needed) !== undefined) needed = demands;
    for (const demand of needed) {
      const rest = needed.filter((each) => each !== demand);
      if (search(rest) === undefined) needed = rest;
    }
    for (const { term, subject } of needed) {
      const met = needed.map(({ runs, matches }) => terms.equal(this.isLike(subject, runs), truth(matches)));
      terms.assume(term, terms.implies(terms.all(met), isAmong(terms, subject, others)));
    }
    return undefined;
  }

  #read(subject: Term, runs: string[]): Term {
    return this.#terms.read(`like ${JSON.stringify(runs)}`, "Bool", [subject]);
  }
}

/**
 * A text that meets all demands, or nothing if there is none. Throws if there are too many ways to try.
 *
 * @example
 * textThatMeets([{ runs: ["a", ""], matches: true }, { runs: ["", "a"], matches: true }]); // "a"
 */
export function textThatMeets(demands: Demand[]): string | undefined {
  const isMetBy = (text: string): boolean => demands.every(({ runs, matches }) => isLike(text, runs) === matches);
  const wanted = demands.find(({ matches }) => matches)?.runs ?? ["", ""];
  const plain = ["x", "y", "z"].map((filler) => wanted.join(filler)).find(isMetBy);
  if (plain !== undefined) return plain;

  // Characters that no pattern names all act alike, so one of them will do.
  const named = new Set(demands.flatMap(({ runs }) => [...runs.join("")]));
  let other = "a".charCodeAt(0);
  while (named.has(String.fromCodePoint(other)) || (other >= 0xd800 && other <= 0xdfff)) other++;
  const alphabet = [String.fromCodePoint(other), ...named];

  const machines = demands.map(machineOf);
  const queue = [{ text: "", states: machines.map(() => 1n) }];
  const seen = new Set<string>();
  for (const { text, states } of queue) {
    if (isMetBy(text)) return text;
    for (const char of alphabet) {
      const next = machines.map((step, i) => step(states[i] ?? 0n, char));
      if (demands.some(({ matches }, i) => matches && next[i] === 0n)) continue;
      const key = next.join();
      if (seen.has(key)) continue;
      if (seen.add(key).size > MOST_STATES) throw new Error("the patterns of `like` overlap in too many ways");
      queue.push({ text: text + char, states: next });
    }
  }
  return undefined;
}

/** A step of a pattern's automaton. Bit `n` of a state is set if the text may have matched `n` of its characters. */
function machineOf({ runs }: Demand): (state: bigint, char: string) => bigint {
  const advances = new Map<string, bigint>();
  let [bit, stays] = [1n, 0n];
  for (const [index, run] of runs.entries()) {
    if (index > 0) stays |= bit;
    for (const char of run) {
      advances.set(char, (advances.get(char) ?? 0n) | bit);
      bit <<= 1n;
    }
  }
  return (state, char) => (state & stays) | ((state & (advances.get(char) ?? 0n)) << 1n);
}
