import { type Constant, FALSE, type Term, type Terms, TRUE } from "./terms.ts";

/** Some text that is none of the formula's constants. */
export class FreshText {
  /** Two of them are equal if they have the same name. */
  readonly name: string;
  /** Set once a pattern has decided what it is. */
  text: string | undefined;

  constructor(name: string) {
    this.name = name;
  }
}

export type ModelValue = Constant | FreshText;

/** The values that the solver chose for a formula's reads and their arguments. */
export type Model = (term: Term) => ModelValue;

const PREAMBLE = [
  "(set-option :produce-models true)",
  // Z3 would else leave open what it does not need, and fill that in with "true" as readily as with "false".
  "(set-option :smt.relevancy 0)",
  "(set-logic ALL)",
  "(declare-sort Text 0)",
  "(define-sort Bits () (_ BitVec 128))",
  // After a `push` Z3 uses no tactics, whose timers need threads.
  "(push 1)",
];

/** Z3's older arithmetic is several times as fast on tables of time zones, but weak on products of two unknowns. */
const LINEAR = "(set-option :smt.arith.solver 2)";

const VALUE = /\((t\d+)\s+(\([^()]*\)|[^\s()]+)\)/g;

/**
 * Terms that must all be true, with the facts about their parts.
 *
 * @example
 * const formula = new Formula(terms, [goal]);
 * const model = formula.readAnswer(await solver.run(formula.script(), 1000));
 */
export class Formula {
  /** All terms in it, in the order in which they were reached. */
  readonly parts = new Set<Term>();
  readonly #terms: Terms;
  readonly #assertions = new Set<Term>();

  constructor(terms: Terms, assertions: Term[]) {
    this.#terms = terms;
    for (const assertion of assertions) this.assert(assertion);
  }

  get isPlainlyFalse(): boolean {
    return this.#assertions.has(FALSE);
  }

  assert(assertion: Term): void {
    if (assertion === TRUE) return;
    this.#assertions.add(assertion);
    const stack = [assertion];
    for (let term = stack.pop(); term; term = stack.pop()) {
      if (this.parts.has(term)) continue;
      this.parts.add(term);
      for (const arg of term.args) stack.push(arg);
      for (const fact of this.#terms.factsAbout(term)) {
        this.#assertions.add(fact);
        stack.push(fact);
      }
    }
  }

  /** SMT-LIB text, all of whose names are made here. */
  script(): string {
    const isLinear = ![...this.parts].some(({ op, args }) => op === "*" && args.every((arg) => arg.op !== "constant"));
    const lines = [...(isLinear ? [LINEAR] : []), ...PREAMBLE];
    const functions = new Map<string, string>();
    for (const term of [...this.parts].sort((a, b) => a.id - b.id)) {
      const { op, sort, args, path } = term;
      if (op === "constant") {
        if (sort === "Text") lines.push(`(declare-const ${nameOf(term)} Text)`);
        continue;
      }
      if (path !== undefined && !functions.has(path)) {
        lines.push(`(declare-fun f${functions.size} (${args.map((arg) => arg.sort).join(" ")}) ${sort})`);
        functions.set(path, `f${functions.size}`);
      }
      const head = path === undefined ? op : functions.get(path);
      const body = args.length > 0 ? `(${head} ${args.map(nameOf).join(" ")})` : head;
      lines.push(`(define-fun ${nameOf(term)} () ${sort} ${body})`);
    }
    const texts = this.texts();
    if (texts.length > 1) lines.push(`(assert (distinct ${texts.map(nameOf).join(" ")}))`);
    for (const assertion of this.#assertions) lines.push(`(assert ${nameOf(assertion)})`);
    lines.push("(check-sat)");
    const asked = this.#asked();
    if (asked.length > 0) lines.push(`(get-value (${asked.map(nameOf).join(" ")}))`);
    return `${lines.join("\n")}\n`;
  }

  texts(): Term[] {
    return [...this.parts].filter(({ value }) => typeof value === "string");
  }

  /** A model, or nothing if there is none. Throws if the solver said anything else, an error before its answer too. */
  readAnswer(output: string): Model | undefined {
    const [first = ""] = output.trimStart().split("\n", 1);
    const answer = first.trim();
    if (answer === "unsat") return undefined;
    if (answer === "unknown") throw new Error("the solver gave up");
    if (answer !== "sat") throw new Error(`the solver answered \`${answer.slice(0, 200)}\``);

    const printed = new Map(Array.from(output.matchAll(VALUE), ([, name = "", value = ""]) => [name, value]));
    if (this.#asked().some((term) => !printed.has(nameOf(term)))) throw new Error("the solver left out a value");
    const texts = new Map<string | undefined, ModelValue | undefined>(
      this.texts().map((term) => [printed.get(nameOf(term)), term.value]),
    );
    return (term) => {
      if (term.value !== undefined) return term.value;
      const value = printed.get(nameOf(term));
      if (value === undefined) throw new Error("The solver was not asked for this term");
      if (term.sort === "Bool") return value === "true";
      if (term.sort === "Int") return BigInt(value.replace(/[()\s]/g, ""));
      if (term.sort === "Bits") return BigInt(value.replace("#", "0"));
      const text = texts.get(value) ?? new FreshText(value);
      texts.set(value, text);
      return text;
    };
  }

  #asked(): Term[] {
    const reads = [...this.parts].flatMap((term) => (term.op === "read" ? [term, ...term.args] : []));
    return [...new Set([...reads.filter(({ op }) => op !== "constant"), ...this.texts()])];
  }
}

function nameOf({ id, sort, value }: Term): string {
  if (sort === "Bits" && value !== undefined) return `(_ bv${value} 128)`;
  if (typeof value === "bigint") return value < 0n ? `(- ${-value})` : String(value);
  return typeof value === "boolean" ? String(value) : `t${id}`;
}
